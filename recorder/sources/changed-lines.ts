/** Which lines of a run's sources differ from an earlier version of them: the author's own work. */
import { statSync } from "node:fs";
import { diffArrays } from "diff";
import { BadInput } from "../../base/bad-input.js";
import type { Change } from "./changes.js";
import { filesAt, startingCommit, textsOf } from "./git-history.js";
import { SourceFolder, tailsOf } from "./source-folder.js";
import type { SourceText } from "./sources.js";

/** A file with more added and removed lines counts as new. */
const MAX_EDITS = 2000;

function changesIn({ file, text }: SourceText, earlier: string | undefined): Change[] {
  const [before, after] = [earlier, text].map((version) =>
    version?.split("\n").map((line) => line.replace(/\s+/g, "")),
  );
  const parts = before && diffArrays(before, after ?? [], { maxEditLength: MAX_EDITS });
  if (!parts) return [[file, 1, after?.length ?? 1]];
  const changes: Change[] = [];
  let line = 1;
  for (const { added, removed, count, value } of parts) {
    const last = removed ? line : line + count - 1;
    const previous = changes.at(-1);
    if (previous && previous[2] >= line && added) previous[2] = last;
    else if ((added || removed) && value.some(Boolean)) changes.push([file, line, last]);
    if (!removed) line += count;
  }
  return changes;
}

function changesSinceRevision(sources: readonly SourceText[], folder: string, revision: string): Change[] | undefined {
  const files = filesAt(folder, revision);
  if (!files) return undefined;
  const ids = sources.map(({ file }) => tailsOf(file).flatMap((tail) => files.get(tail) ?? [])[0]);
  const texts = textsOf(folder, ids.filter(Boolean));
  return sources.flatMap((source, index) => changesIn(source, texts.get(ids[index])));
}

/** The changes that a folder's git history shows. None if it has no history, or none of these sources. */
export function changesInHistory(sources: readonly SourceText[], folder: string): Change[] {
  const start = startingCommit(folder);
  const changes = (start && changesSinceRevision(sources, folder, start)) || [];
  const whole = new Map(sources.map(({ file, text }) => [file, text.split("\n").length]));
  const newFiles = changes.filter(([file, first, last]) => first === 1 && last === whole.get(file));
  return newFiles.length < sources.length ? changes : [];
}

/** `base` is a folder with the earlier version, or a revision of the repository that holds the current folder. */
export function changesSince(sources: readonly SourceText[], base: string): Change[] {
  if (statSync(base, { throwIfNoEntry: false })?.isDirectory()) {
    const folder = new SourceFolder(base);
    const earlier = sources.map(({ file }) => folder.find({ file, path: file })?.text);
    if (sources.length > 0 && earlier.every((text) => text === undefined))
      throw new BadInput(`the base ${base} holds none of the trace's source files`);
    return sources.flatMap((source, index) => changesIn(source, earlier[index]));
  }
  const changes = changesSinceRevision(sources, ".", base);
  if (!changes) throw new BadInput(`the base ${base} is neither a folder nor a git revision of the current folder`);
  return changes;
}
