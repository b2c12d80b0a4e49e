/** A trace's kernel, programs and sources as files, because gdb reads them from nowhere else. */

import { mkdirSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve, sep } from "node:path";
import { inertText } from "../inert-text.js";
import type { Trace } from "../trace.js";
import { dialectOf } from "./dialects/index.js";

const SOURCES = "sources";
const PROGRAMS = "programs";
const AHEAD_MS = 3_600_000;

function quoted(path: string): string {
  return `"${path.replace(/["\\]/g, "\\$&")}"`;
}

export class SymbolFolder {
  readonly path = mkdtempSync(join(resolve(tmpdir()), "faultline-gdb-"));
  /** Undefined for a trace that has only a boot disk. */
  readonly kernel: string | undefined;
  private readonly aliases: string | undefined;
  readonly programs = join(this.path, PROGRAMS);

  constructor(trace: Trace) {
    const { kernel, programs, all } = trace.symbols;
    this.kernel = kernel && join(this.path, "kernel");
    mkdirSync(join(this.path, SOURCES));
    // gdb looks under its source directory for the name as the compiler gave it, which is one of these two.
    const files = all.flatMap(({ debug }) => debug.sourceFiles());
    for (const [name, file] of new Map(
      files.flatMap(({ file, path }) => [file, path].map((n) => [n, file] as const)),
    )) {
      const text = trace.source(file)?.join("\n").replaceAll("\r\n", "\n");
      if (text !== undefined) this.extract(SOURCES, name, inertText(text), trace.isStale(file));
    }
    // gdb warns of a source that is newer than its executable. So the images come last, and stale sources are dated ahead.
    if (this.kernel && kernel)
      writeFileSync(this.kernel, dialectOf(trace.arch).prepareKernel?.(kernel.debug) ?? kernel.debug.bytes);
    const aliases = kernel && dialectOf(trace.arch).aliasSymbols?.(kernel);
    this.aliases = aliases && join(this.path, "trampoline");
    if (this.aliases && aliases) writeFileSync(this.aliases, aliases);
    for (const { name, debug } of programs) this.extract(PROGRAMS, name.replace(/[^\w.+-]/g, "_"), debug.bytes);
  }

  /**
   * Writes the gdb commands that load the symbols and connect to `remote`, if given, and returns the file's path. gdb
   * evaluates this file, so nothing from the trace goes into it.
   */
  writeScript(remote?: string): string {
    const commands = [
      "# An image can name scripts for gdb to run, and this one may be a stranger's.",
      "set auto-load off",
      ...(this.kernel ? [`with confirm off -- symbol-file ${quoted(this.kernel)}`] : []),
      ...(this.kernel && remote ? [`exec-file ${quoted(this.kernel)}`] : []),
      ...(this.aliases ? [`with confirm off -- add-symbol-file ${quoted(this.aliases)}`] : []),
      `directory ${quoted(join(this.path, SOURCES))}`,
      "set remotetimeout 60",
      "# A monitor command can move in time, which gdb does not notice by itself.",
      "define hookpost-monitor",
      "  maintenance flush register-cache",
      "  maintenance flush dcache",
      "end",
      ...(remote ? [`target remote ${remote}`] : []),
    ];
    const script = join(this.path, "start.gdb");
    writeFileSync(script, `${commands.join("\n")}\n`);
    return script;
  }

  remove(): void {
    rmSync(this.path, { recursive: true, force: true });
  }

  /** A name from the trace that leads out of the folder, or that the file system refuses, is left out. */
  private extract(folder: string, name: string, contents: Uint8Array | string, isAhead = false): void {
    const root = join(this.path, folder);
    const path = join(root, name);
    if (!path.startsWith(root + sep)) return;
    try {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, contents, { flag: "wx" });
      const ahead = new Date(Date.now() + AHEAD_MS);
      if (isAhead) utimesSync(path, ahead, ahead);
    } catch {
      // gdb says which file it lacks, if it ever needs it.
    }
  }
}
