import { nameOfRole } from "../../../arch/registers.js";
import { hex } from "../../../base/numbers.js";
import { evaluate, formatAddress, formatValue, parseExpression } from "../../expressions/index.js";
import { addressOf, required, splitWord } from "../arguments.js";
import type { Breakpoint, CodeLocation } from "../breakpoint.js";
import { type Command, findCommand, runCommand } from "../command.js";
import { CommandError } from "../errors.js";
import { locationNames, resolveLocation } from "../locations.js";
import { scopeOf } from "../scope.js";
import { alignColumns, hexWord } from "../text.js";
import { type VariableView, variablesOf } from "../variables.js";
import { KERNEL_SUBJECTS } from "./info-kernel.js";
import { printBacktrace } from "./stack.js";

function printVariables(wanted: VariableView["kind"], none: string): Command["run"] {
  return (_, context) => {
    const variables = variablesOf(context, context.cursor.position.frame).filter(({ kind }) => kind === wanted);
    if (variables.length === 0) context.print(none);
    for (const { name, value } of variables) context.print(`${name} = ${value}`);
  };
}

function placeCells({ address, image, function: name, file, line }: CodeLocation): string[] {
  const words = [name && `in ${name}`, file && `at ${file}:${line}`, image && `of ${image.name}`];
  return [hexWord(address), words.filter(Boolean).join(" ")];
}

function breakpointNotes({ pid, program, condition, hits }: Breakpoint): string[] {
  return [
    pid !== undefined && `stop only in pid ${pid}`,
    program !== undefined && `stop only in program ${program}`,
    condition && `stop only if ${condition.text}`,
    hits > 0 && `already hit ${hits} time${hits === 1 ? "" : "s"}`,
  ].filter((note) => typeof note === "string");
}

function breakpointRows(breakpoint: Breakpoint): string[][] {
  const { number, kind, temporary, enabled, what, locations } = breakpoint;
  const several = locations.length > 1 ? locations : [];
  const place = locations.length === 1 ? placeCells(locations[0]) : [several.length > 0 ? "<MULTIPLE>" : "", what];
  return [
    [String(number), kind, temporary ? "del" : "keep", enabled ? "y" : "n", ...place],
    ...breakpointNotes(breakpoint).map((note) => ["", "", "", "", "", note]),
    ...several.map((location, index) => [`${number}.${index + 1}`, "", "", "", ...placeCells(location)]),
  ];
}

export const INFO_SUBJECTS: Command[] = [
  {
    name: "locals",
    aliases: ["l"],
    topic: "Data",
    help: "The selected frame's local variables.",
    run: printVariables("local", "No locals."),
  },
  {
    name: "args",
    topic: "Data",
    help: "The selected frame's arguments.",
    run: printVariables("argument", "No arguments."),
  },
  {
    name: "registers",
    aliases: ["r"],
    topic: "Data",
    usage: "[NAME...]",
    help: "The registers as the selected frame has them, control registers included.",
    run(argument, context) {
      const scope = scopeOf(context);
      const names =
        argument === ""
          ? scope.arch.registers.all.map(({ name }) => name)
          : argument.split(/\s+/).map((name) => name.replace(/^[$%]/, ""));
      const rows = names.map((name) => {
        const value = /^\w+$/.test(name) ? evaluate(parseExpression(`$${name}`, scope), scope) : undefined;
        if (!value) throw new CommandError(`Invalid register "${name}".`);
        const natural = value.missing ? "" : formatValue(value, scope, { style: "local" });
        return `${name.padEnd(15)}${formatValue(value, scope, { format: "x", style: "local" }).padEnd(20)}${natural}`;
      });
      for (const row of rows) context.print(row.trimEnd());
    },
  },
  {
    name: "breakpoints",
    aliases: ["b", "watchpoints"],
    topic: "Breakpoints",
    help: "The breakpoints, watchpoints and catchpoints.",
    run(_, { breakpoints, print }) {
      if (breakpoints.all.length === 0) return print("No breakpoints or watchpoints.");
      const heading = ["Num", "Type", "Disp", "Enb", "Address", "What"];
      for (const line of alignColumns([heading, ...breakpoints.all.flatMap(breakpointRows)])) print(line);
    },
  },
  {
    name: "frame",
    aliases: ["f"],
    topic: "Stack",
    help: "Where the selected frame is, in the code and on the stack.",
    run(_, { cursor, print, trace }) {
      const { pc, cfa, mode, image, inlined, tailCalled } = cursor.frame;
      print(`Stack level ${cursor.position.frame}, frame at ${cfa === undefined ? "an unknown address" : hex(cfa)}:`);
      print(
        ` ${nameOfRole(trace.arch.registers, "pc")} = ${hex(pc)}, in ${mode} mode, in ${image?.name ?? "unknown code"}`,
      );
      if (inlined) print(` inlined into frame ${cursor.position.frame + 1}`);
      if (tailCalled) print(" left the stack by a tail call");
    },
  },
  { name: "stack", aliases: ["s"], topic: "Stack", usage: "[N]", help: "The backtrace.", run: printBacktrace },
  {
    name: "symbol",
    topic: "Source",
    usage: "ADDRESS",
    help: "The function or variable that an address lies in.",
    run(argument, context) {
      const name = /<(.*)>/.exec(formatAddress(addressOf(argument, context), scopeOf(context)))?.[1];
      context.print(name ?? `No symbol matches ${argument}.`);
    },
  },
  {
    name: "line",
    topic: "Source",
    usage: "[LOCATION]",
    help: "The address, function and line of a location, such as *0x80105c3d from a panic.",
    complete: locationNames,
    run(argument, context) {
      for (const line of alignColumns(resolveLocation(context, argument).map(placeCells))) context.print(line);
    },
  },
  ...KERNEL_SUBJECTS,
];

const SUBJECT_NAMES = INFO_SUBJECTS.map(({ name }) => name);

export const INFO_COMMAND: Command = {
  name: "info",
  aliases: ["i"],
  topic: "Other",
  usage: "SUBJECT",
  help: `Show ${SUBJECT_NAMES.join(", ")}.`,
  complete: () => SUBJECT_NAMES,
  run(argument, context) {
    const [word, rest] = splitWord(required(argument, SUBJECT_NAMES.join(", ")));
    return runCommand(findCommand(INFO_SUBJECTS, word, "info "), rest, context);
  },
};
