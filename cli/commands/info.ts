import type { Argv, CommandModule } from "yargs";
import { grouped, hex, MEBIBYTE } from "../../base/numbers.js";
import type { TraceInfo } from "../library-types.js";
import { JSON_OPTION, TRACE_ARGUMENT } from "../options.js";
import { outcomeText } from "../outcome-text.js";
import { printJson, printLines } from "../print.js";
import { announcedTracePath } from "../trace-path.js";

const LABEL_WIDTH = 10;
const DEBUG_INFO = { dwarf: "DWARF", symbols: "symbols but no DWARF", none: "stripped: no symbols" };

function linesOf(info: TraceInfo): string[] {
  const profile = info.profile === null ? "no profile, so no processes" : `profile ${info.profile}`;
  const tableWidth = Math.max(...Object.keys(info.rows).map((table) => table.length));
  const sections: Record<string, string[]> = {
    trace: [`${info.trace} (${grouped(info.bytes)} bytes, format ${info.format}, machine model ${info.machineModel})`],
    outcome: [outcomeText(info.outcome, info.detail ?? undefined)],
    steps: [grouped(info.steps)],
    digest: [info.digest ?? "none, because the recording was not finished"],
    machine: [
      `${info.cpus} CPU${info.cpus === 1 ? "" : "s"}, seed ${info.seed}, started from the ${info.boot}`,
      `${info.architecture}, ${info.memory / MEBIBYTE} MiB${info.virtio ? `, virtio version ${info.virtio}` : ""}`,
    ],
    timing: [
      ...(info.jitter ? [`jitter about every ${grouped(info.jitter)} steps`] : []),
      ...(info.preempt ? [`preempted at ${info.preempt.map((address) => hex(address)).join(", ")}`] : []),
    ],
    kernel: [`${DEBUG_INFO[info.debugInfo]}; ${profile}`],
    commands: info.commands,
    programs: [info.programs.join(" ") || "none found"],
    warnings: info.warnings,
    rows: Object.entries(info.rows).map(([table, rows]) => `${table.padEnd(tableWidth)}  ${grouped(rows)}`),
  };
  return Object.entries(sections).flatMap(([label, lines]) =>
    lines.map((line, index) => (index === 0 ? label : "").padEnd(LABEL_WIDTH) + line),
  );
}

export const infoCommand: CommandModule<object, { trace: string | undefined; json: boolean | undefined }> = {
  command: "info [trace]",
  describe: "Show what a trace holds",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("trace", TRACE_ARGUMENT)
      .option("json", JSON_OPTION)
      .example("$0 info", "The newest trace")
      .example("$0 info run.db --json", "Another, for a script"),
  async handler({ trace: given, json }) {
    const { Trace } = await import("../../replay/trace.js");
    const { factsOf } = await import("../trace-facts.js");
    const trace = Trace.open(announcedTracePath(given));
    try {
      if (json) printJson(factsOf(trace));
      else printLines(linesOf(factsOf(trace)));
    } finally {
      trace.close();
    }
  },
};
