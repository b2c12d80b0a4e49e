import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";

function onPath(program: string): boolean {
  return (process.env.PATH ?? "").split(delimiter).some((folder) => {
    try {
      accessSync(join(folder, program), constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** Whether a test that needs these programs has to be skipped. In CI nothing may be skipped for want of a tool. */
export function missing(...programs: string[]): boolean {
  const absent = programs.filter((program) => !onPath(program));
  if (absent.length > 0 && process.env.FAULTLINE_REQUIRE_TOOLS) throw new Error(`not installed: ${absent.join(", ")}`);
  return absent.length > 0;
}

/** The folders, each with a bin/node, that FAULTLINE_NODES lists in the manner of PATH. CI must have one. */
export function otherNodes(): string[] {
  const prefixes = (process.env.FAULTLINE_NODES ?? "").split(delimiter).filter(Boolean);
  if (prefixes.length === 0 && process.env.FAULTLINE_REQUIRE_TOOLS) throw new Error("FAULTLINE_NODES names no Node");
  return prefixes;
}
