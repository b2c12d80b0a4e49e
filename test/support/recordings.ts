import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { loadKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { guestOf, type LabArchitecture, loadScenario } from "../../recorder/kernel/scenarios.js";
import { type RecordOptions, record } from "../../recorder/record.js";

const root = mkdtempSync(join(tmpdir(), "faultline-test-"));
afterAll(() => rmSync(root, { recursive: true, force: true }));

/** An empty folder that is removed when the test file is done. */
export function scratchFolder() {
  return mkdtempSync(join(root, "scratch-"));
}

export function recordScenario(name: string, options: Partial<RecordOptions> = {}, arch?: LabArchitecture) {
  const scenario = loadScenario(name, arch);
  if (!scenario) throw new Error(`no scenario ${name}`);
  const { commands, cpus, sourceRoot } = scenario;
  const output = join(scratchFolder(), `${name}.db`);
  return record({ guest: guestOf(scenario), commands, cpus, sourceFolder: sourceRoot, output, ...options });
}

export function recordFolder(folder: string, commands: string[], options: Partial<RecordOptions> = {}) {
  const output = join(scratchFolder(), "trace.db");
  return record({ guest: loadKernelFolder(folder), commands, sourceFolder: folder, output, ...options });
}
