import { statSync } from "node:fs";
import { type Cell, EVENT_TABLES } from "../recorder/format/schema.js";
import { virtioVersionOf } from "../recorder/kernel/guest.js";
import type { Trace } from "../replay/trace.js";
import type { TraceInfo } from "./library-types.js";

const COUNTED_TABLES = [...EVENT_TABLES, "processes", "console", "instructions", "findings", "sources", "checkpoints"];

function textOf(cell: Cell | undefined): string | null {
  return cell == null ? null : String(cell);
}

/** What `info --json` prints. */
export function factsOf(trace: Trace): TraceInfo {
  const { path, outcome, steps, meta, settings, guest, symbols } = trace;
  const commands = trace.guard("its commands", () =>
    (JSON.parse(textOf(meta.commands) ?? "[]") as unknown[]).map(String),
  );
  const count = (table: string): number => trace.all<{ rows: number }>(`SELECT count(*) AS rows FROM ${table}`)[0].rows;
  const debug = symbols.kernel?.debug;
  return {
    trace: path,
    bytes: statSync(path).size,
    format: trace.format,
    machineModel: meta.machine_model as number,
    outcome,
    detail: trace.verdict.detail ?? null,
    steps,
    digest: textOf(meta.digest),
    architecture: trace.arch.name,
    cpus: settings.cpus,
    seed: settings.seed,
    memory: settings.memory ?? trace.arch.machines.ram.size,
    ...(settings.legacyVirtio !== undefined && { virtio: virtioVersionOf(settings) }),
    ...(settings.jitter && { jitter: settings.jitter }),
    ...(settings.preempt && { preempt: settings.preempt }),
    boot: guest.boot === "multiboot" ? "kernel" : "disk",
    commands,
    profile: trace.kernel.layout?.profile ?? null,
    debugInfo: debug?.hasDwarf ? "dwarf" : debug?.symbols.length ? "symbols" : "none",
    programs: guest.programs.map(({ name }) => name),
    warnings: [...trace.warnings],
    rows: Object.fromEntries(COUNTED_TABLES.map((table) => [table, count(table)])),
  };
}
