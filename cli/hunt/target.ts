/** What a hunt runs. */
import { BadInput } from "../../base/bad-input.js";
import type { Guest } from "../../recorder/kernel/guest.js";
import { readKernelFolder } from "../../recorder/kernel/kernel-folder.js";
import { guestOf, loadScenario } from "../../recorder/kernel/scenarios.js";
import { parseBoot } from "../options.js";

export type Target = { folder: string; boot: "kernel" | "disk" | undefined } | { scenario: string };

export interface LoadedTarget {
  guest: Guest;
  sourceFolder: string;
  /** Those that a scenario comes with. */
  commands: string[];
  warnings: string[];
}

export function loadTarget(target: Target): LoadedTarget {
  if ("folder" in target) {
    const { guest, warnings } = readKernelFolder(target.folder, target.boot && parseBoot(target.boot));
    return { guest, warnings, sourceFolder: target.folder, commands: [] };
  }
  const scenario = loadScenario(target.scenario);
  if (!scenario) throw new BadInput(`there is no scenario "${target.scenario}". \`faultline demo --list\` shows them.`);
  return { guest: guestOf(scenario), sourceFolder: scenario.sourceRoot, commands: scenario.commands, warnings: [] };
}
