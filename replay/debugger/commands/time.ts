import { numberOf, required } from "../arguments.js";
import type { Command, Context } from "../command.js";
import type { Position } from "../cursor.js";
import { printStop } from "../describe.js";
import { CommandError } from "../errors.js";
import { LANDMARK_NAMES } from "../session.js";

const PLACES: readonly string[] = ["start", "end", ...LANDMARK_NAMES];
const MARK_NAME = /^[\p{L}_][\p{L}\d_-]*$/u;

async function stepNamed(name: string, context: Context): Promise<number> {
  const { end } = context.timeline;
  if (name === "start" || name === "end") return name === "start" ? 0 : end;
  const landmark = LANDMARK_NAMES.find((other) => other === name);
  if (landmark) {
    const step = (await context.findLandmarks(context))[landmark];
    if (step === undefined) throw new CommandError(`This recording has no ${landmark}: "explain" says what was found.`);
    return step;
  }
  if (MARK_NAME.test(name)) throw new CommandError(`No mark "${name}". Give a step, a mark, or ${PLACES.join(", ")}.`);
  const number = /^[+-]?\d[\d,_]*$/.test(name) ? Number(name.replace(/[,_]/g, "")) : numberOf(name, context);
  const step = number + (/^[+-]/.test(name) ? context.cursor.position.step : 0);
  if (step < 0 || step > end) throw new CommandError(`There is no step ${step}: the recording runs from 0 to ${end}.`);
  return step;
}

function retrace(from: Position[], to: Position[], context: Context, complaint: string): void {
  const position = from.pop();
  if (!position) throw new CommandError(complaint);
  to.push(context.cursor.position);
  context.cursor.moveTo(position);
  printStop(context, "");
}

export const TIME_COMMANDS: Command[] = [
  {
    name: "goto",
    topic: "Time",
    usage: "STEP|+N|-N|start|end|cause|access|symptom|MARK",
    help: "Go to a moment of the recording.\ncause, access and symptom are the sites of the first finding.",
    complete: ({ marks }) => [...PLACES, ...marks.keys()],
    async run(argument, context) {
      const mark = context.marks.get(required(argument, "a step, a mark, start or end"));
      if (mark) {
        context.cursor.moveTo(mark);
      } else {
        context.timeline.seek(await stepNamed(argument, context));
        context.cursor.follow();
      }
      printStop(context, "");
    },
  },
  {
    name: "mark",
    topic: "Time",
    usage: "[NAME]",
    help: "Name this moment, for goto. Without a name, list the marks.",
    run(name, { marks, cursor, print }) {
      if (name === "") {
        if (marks.size === 0) print("No marks.");
        for (const [other, { step }] of marks) print(`${other}: step ${step}`, step);
        return;
      }
      if (PLACES.includes(name)) throw new CommandError(`"${name}" already names a moment.`);
      if (!MARK_NAME.test(name)) throw new CommandError("A mark's name is one word that starts with a letter.");
      marks.set(name, cursor.position);
      print(`Mark ${name} at step ${cursor.position.step}.`, cursor.position.step);
    },
  },
  {
    name: "undo",
    topic: "Time",
    help: "Go back to where the last move started.",
    run: (_, context) => retrace(context.past, context.future, context, "No move to undo."),
  },
  {
    name: "redo",
    topic: "Time",
    help: "Make the move that was undone again.",
    run: (_, context) => retrace(context.future, context.past, context, "No move to redo."),
  },
];
