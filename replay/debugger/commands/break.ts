import { hex } from "../../../base/numbers.js";
import type { Inspector } from "../../../emulator/core/inspector.js";
import { type Expression, evaluateType, type NameScope, parseExpression } from "../../expressions/index.js";
import { required, splitCondition, splitWord } from "../arguments.js";
import { type BreakpointDefinition, type CodeLocation, titleOf } from "../breakpoint.js";
import type { Command, Context } from "../command.js";
import { CommandError } from "../errors.js";
import { locationNames, resolveLocation } from "../locations.js";
import { scopeOf } from "../scope.js";
import type { Session } from "../session.js";

const QUALIFIER = /(?:^|\s)(pid|program)\s+([^\s=<>!&|+*/-]\S*)$/;

export const QUALIFIERS_USAGE = "[pid N] [program NAME] [if CONDITION]";

export interface Qualified extends Pick<BreakpointDefinition, "pid" | "program"> {
  subject: string;
  condition: string | undefined;
}

/** Takes `pid N`, `program NAME` and `if CONDITION` off the end of an argument. */
export function splitQualifiers(argument: string, { trace }: Session): Qualified {
  const [subject, condition] = splitCondition(argument);
  const result: Qualified = { subject, condition };
  for (let match = QUALIFIER.exec(subject); match; match = QUALIFIER.exec(result.subject)) {
    const [, keyword, value] = match;
    if (keyword === "program") {
      if (!trace.symbols.programs.some(({ name }) => name === value))
        throw new CommandError(`No program "${value}" in this recording.`);
      result.program = value;
    } else {
      if (!/^\d+$/.test(value) || !trace.get("SELECT 1 FROM processes WHERE pid = ?", Number(value)))
        throw new CommandError(`No process with pid ${value} in this recording.`);
      result.pid = Number(value);
    }
    result.subject = result.subject.slice(0, match.index).trim();
  }
  return result;
}

/** Parses a condition, and checks that its names mean something wherever it will be tested. */
export function conditionOf(
  session: Session,
  text: string | undefined,
  names: readonly NameScope[],
): Expression | undefined {
  if (text === undefined) return undefined;
  const expression = parseExpression(text, names[0]);
  for (const name of names) evaluateType(expression, { ...scopeOf(session), ...name });
  return expression;
}

/** Programs all link at one address, so a place in one is reached only where its code is loaded. */
export function isAt({ trace }: Session, { address, image }: CodeLocation, view: Inspector): boolean {
  if (view.pc !== address) return false;
  if (!image) return true;
  if (image === trace.symbols.kernel) return view.mode === "kernel";
  return view.mode === "user" && trace.symbols.programIn(view, view.userRoot, image.name) === image;
}

function namesAt(session: Session, { image, address, function: name }: CodeLocation): NameScope {
  const images = [image, session.trace.symbols.kernel].flatMap((one) => (one ? [one.debug] : []));
  const pc = image?.linkAddress(address);
  const depth = pc === undefined ? 0 : (image?.debug.inlineStackAt(pc).findIndex((info) => info.name === name) ?? 0);
  return { arch: session.trace.arch, images, pc, inlineDepth: Math.max(depth, 0) };
}

function setBreakpoint(argument: string, context: Context, temporary: boolean): void {
  const { subject, condition, pid, program } = splitQualifiers(argument, context);
  const locations = resolveLocation(context, subject, program);
  const names = locations.map((location) => namesAt(context, location));
  const reached = (cpu: number): CodeLocation | undefined =>
    locations.find((location) => isAt(context, location, context.timeline.view(cpu)));
  const breakpoint = context.breakpoints.add({
    kind: "breakpoint",
    what: subject,
    locations,
    names,
    temporary,
    condition: conditionOf(context, condition, names),
    pid,
    program,
    arm: (_, self) => ({
      addresses: locations.map(({ address }) => address),
      accepts: (hit) => hit.kind === "breakpoint" && reached(hit.cpu) !== undefined,
      report: (hit) => ({ lines: [], heading: `${titleOf(self)}, `, entered: reached(hit.cpu)?.entered }),
    }),
  });
  const [{ address, file, line }] = locations;
  const place = file === undefined ? "" : `: file ${file}, line ${line}.`;
  const others = locations.length > 1 ? ` (${locations.length} locations)` : "";
  context.print(`${titleOf(breakpoint)} at ${hex(address)}${place}${others}`);
}

function setEnabled(enabled: boolean): Command["run"] {
  return (list, { breakpoints }) => {
    for (const breakpoint of breakpoints.select(list)) breakpoint.enabled = enabled;
  };
}

export const BREAK_COMMANDS: Command[] = [
  {
    name: "break",
    aliases: ["b", "br"],
    topic: "Breakpoints",
    usage: `[LOCATION] ${QUALIFIERS_USAGE}`,
    help: `Stop at a function, FILE:LINE, LINE or *ADDRESS, going either way.
A name that the kernel and a program share means the kernel's, unless a frame of the program is selected
or "program NAME" is given. A place in user code is reached only in programs that have that code.`,
    complete: locationNames,
    run: (argument, context) => setBreakpoint(argument, context, false),
  },
  {
    name: "tbreak",
    aliases: ["tb"],
    topic: "Breakpoints",
    usage: `[LOCATION] ${QUALIFIERS_USAGE}`,
    help: "Set a breakpoint that is deleted when it is hit.",
    complete: locationNames,
    run: (argument, context) => setBreakpoint(argument, context, true),
  },
  {
    name: "delete",
    aliases: ["d"],
    topic: "Breakpoints",
    usage: "[N...]",
    help: "Delete breakpoints, watchpoints or catchpoints by number, or all.",
    run(list, { breakpoints }) {
      for (const breakpoint of breakpoints.select(list)) breakpoints.delete(breakpoint);
    },
  },
  {
    name: "clear",
    topic: "Breakpoints",
    usage: "[LOCATION]",
    help: "Delete the breakpoints at a location, or on this line.",
    complete: locationNames,
    run(argument, context) {
      const places = argument === "" ? [context.cursor.frame] : resolveLocation(context, argument);
      const isThere = (location: CodeLocation): boolean =>
        places.some((place) =>
          place.line === undefined
            ? location.address === ("pc" in place ? place.pc : place.address)
            : location.file === place.file && location.line === place.line,
        );
      const found = context.breakpoints.all.filter(({ locations }) => locations.some(isThere));
      if (found.length === 0) throw new CommandError(`No breakpoint at ${argument || "this line"}.`);
      for (const breakpoint of found) context.breakpoints.delete(breakpoint);
      context.print(`Deleted breakpoint${found.length > 1 ? "s" : ""} ${found.map(({ number }) => number).join(" ")}`);
    },
  },
  { name: "enable", topic: "Breakpoints", usage: "[N...]", help: "Enable breakpoints, or all.", run: setEnabled(true) },
  {
    name: "disable",
    aliases: ["dis"],
    topic: "Breakpoints",
    usage: "[N...]",
    help: "Disable breakpoints, or all.",
    run: setEnabled(false),
  },
  {
    name: "condition",
    topic: "Breakpoints",
    usage: "N [CONDITION]",
    help: "Stop at breakpoint N only if the condition holds. Without one, always stop.",
    run(argument, context) {
      const [number, text] = splitWord(required(argument, "a breakpoint number"));
      const chosen = context.breakpoints.select(number);
      const conditions = chosen.map(({ names }) => conditionOf(context, text || undefined, names));
      for (const [index, breakpoint] of chosen.entries()) breakpoint.condition = conditions[index];
      if (text === "") context.print(`Breakpoint ${number} now unconditional.`);
    },
  },
];
