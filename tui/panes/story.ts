import { type StoryLine, storyLines } from "../../analyzer/story.js";
import { LANDMARKS } from "../landmarks.js";
import { goTo, type Pane, type Row, type Scene } from "../pane.js";
import { type Line, span } from "../text.js";

/** Room for a landmark's key, and for the mark on the sentence that the cursor is at. */
const MARGIN = 3;

function styledLine({ text, style, role }: StoryLine): Line {
  const [, label, rest] = /^(\S*)(.*)$/s.exec(text) as RegExpExecArray;
  if (style === "summary") return [span(label, label === "error" ? "error" : "changed"), span(rest, "strong")];
  if (style === "hint") return [span(label, "good", "strong"), rest];
  if (style !== "place") return [text];
  const landmark = LANDMARKS.find(({ name }) => name === role);
  const [, place = "", source = rest] = (label && /^(\s*\S+)(.*)$/s.exec(rest)) || [];
  return [span(label, landmark?.name ?? "strong"), span(place, "accent"), span(source, "muted")];
}

/** What went wrong and why. The headline is left out, because it heads the screen. */
export function storyPane({ debugger: { timeline }, explanation, analysed }: Scene): Pane {
  const opening = timeline.step;
  let hasMoved = false;
  return {
    title: "Story",
    key: "t",
    area: "story",
    enter: "go there",
    draw({ width }) {
      if (analysed && !analysed())
        return {
          rows: [{ line: ["This run has not been analysed yet. Press Enter to do that."], command: "explain" }],
        };
      const all = storyLines(explanation, timeline.trace, width - MARGIN);
      const lines = all.slice(all.findIndex(({ style }) => style !== "headline" && style !== "blank"));
      const rows = lines.map((line, index): Row => {
        const continues = index > 0 && !/^\S/.test(line.text);
        const isSentence = line.style === "place" && !continues;
        const landmark = LANDMARKS.find(
          ({ name }) => isSentence && name === line.role && explanation.findings[0][name]?.step === line.step,
        );
        const margin = [
          isSentence && line.step === timeline.step ? span("▶", "key") : " ",
          landmark ? span(landmark.key, landmark.name) : " ",
          " ",
        ];
        return { line: [...margin, ...styledLine(line)], command: goTo(line.step), continues };
      });
      // At first the story is shown from its beginning, wherever the cursor is.
      hasMoved ||= timeline.step !== opening;
      const here = lines.findIndex(({ style, step }) => style === "place" && step === timeline.step);
      return { rows, anchor: hasMoved && here >= 0 ? here : undefined };
    },
  };
}
