import { required } from "../arguments.js";
import { type BreakpointDefinition, titleOf } from "../breakpoint.js";
import type { Command } from "../command.js";
import { expressionNames } from "../completion.js";
import { scopeOf } from "../scope.js";
import { watchExpression } from "../watch-expression.js";
import { type WatchKind, watchLocation } from "../watch-location.js";
import { conditionOf, QUALIFIERS_USAGE, splitQualifiers } from "./break.js";

const LOCATION_FLAG = /^-(?:l|location)(?:\s+|$)/;

function watch(kind: WatchKind): Command["run"] {
  return async (argument, context) => {
    const { subject, condition: text, pid, program } = splitQualifiers(argument.replace(LOCATION_FLAG, ""), context);
    const names = [scopeOf(context)];
    const condition = conditionOf(context, text, names);
    const byLocation = kind !== "watchpoint" || LOCATION_FLAG.test(argument);
    required(subject, "an expression");
    const watched = byLocation ? watchLocation(context, subject, kind) : await watchExpression(context, subject);
    const what = LOCATION_FLAG.test(argument) ? `-location ${subject}` : subject;
    const definition: BreakpointDefinition = { kind, what, locations: [], names, condition, pid, program, ...watched };
    context.print(`${titleOf(context.breakpoints.add(definition))}: ${what}`);
  };
}

const COMMON = { topic: "Breakpoints", usage: `[-l] EXPR ${QUALIFIERS_USAGE}`, complete: expressionNames } as const;

export const WATCH_COMMANDS: Command[] = [
  {
    ...COMMON,
    name: "watch",
    help: `Stop when an expression's value changes: after the store going forward, before it going back.
With -l, watch the physical memory that it names now, whichever process or mapping writes there.
Without, the expression is evaluated again at each change, and one that uses locals ends with their frame.`,
    run: watch("watchpoint"),
  },
  {
    ...COMMON,
    name: "rwatch",
    help: "Stop when the memory that an expression names is read.",
    run: watch("read watchpoint"),
  },
  {
    ...COMMON,
    name: "awatch",
    help: "Stop when the memory that an expression names is read or written.",
    run: watch("access watchpoint"),
  },
];
