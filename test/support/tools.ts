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
