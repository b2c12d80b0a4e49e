/** Scripts read both texts: the version's first words, and whether a line of the help starts with an option. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../recorder/host/package-root.js";
import { OPTIONS } from "./options.js";

/** The QEMU that the machines are compared with. */
const QEMU_VERSION = "7.2.0";
const USAGE_WIDTH = 40;

export function versionText(): string {
  const { version } = JSON.parse(readFileSync(join(packageRoot(), "package.json"), "utf8"));
  return `QEMU emulator version ${QEMU_VERSION} (faultline-qemu ${version}, which is not QEMU but stands in for it)\n`;
}

export function helpText(): string {
  const lines = OPTIONS.flatMap(({ names, value = "", help = "makes no difference" }) =>
    names.map((name) => `-${name} ${value}`.padEnd(USAGE_WIDTH) + help),
  );
  return `${versionText()}usage: faultline-qemu [options] [disk_image]

It runs a 32-bit x86 or a 64-bit RISC-V kernel, and records the run in .faultline/ for \`faultline explain\`.

${lines.join("\n")}

Any other option is refused. Ctrl-A x ends the run, and Ctrl-A h lists the keys.
`;
}
