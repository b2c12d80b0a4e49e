import { existsSync } from "node:fs";
import { join } from "node:path";

export const XV6_YEARS = ["2015", "2020"] as const;

/** The built tree of that name (`2015-pipe`) under FAULTLINE_XV6, or undefined when its tests have to be skipped. */
export function xv6Tree(name: string): string | undefined {
  const folder = process.env.FAULTLINE_XV6 && join(process.env.FAULTLINE_XV6, name);
  return folder && existsSync(folder) ? folder : undefined;
}

export const RISCV_YEARS = ["2020", "2022", "2024", "2025"] as const;

/** Likewise under FAULTLINE_XV6_RISCV. */
export function riscvTree(name: string): string | undefined {
  const folder = process.env.FAULTLINE_XV6_RISCV && join(process.env.FAULTLINE_XV6_RISCV, name);
  return folder && existsSync(folder) ? folder : undefined;
}
