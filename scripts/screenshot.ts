// Makes docs/tui.svg from the running interface: npm run build && npx tsx scripts/screenshot.ts. It needs tmux.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { packageRoot } from "../recorder/host/package-root.js";
import { FAULTLINE } from "../test/support/cli.js";
import { shellQuoted, Tmux } from "../test/support/tmux.js";
import { svgOf } from "./screenshot.svg.js";

const [COLUMNS, ROWS] = [140, 44];

const folder = mkdtempSync(join(tmpdir(), "faultline-screenshot-"));
const trace = join(folder, "pipe.db");
execFileSync(process.execPath, [FAULTLINE, "demo", "pipe", "--json", "-o", trace]);
const terminal = new Tmux(shellQuoted([process.execPath, FAULTLINE, "replay", trace]), COLUMNS, ROWS);
try {
  await terminal.waitFor("▶2 access", "q quit");
  writeFileSync(join(packageRoot(), "docs", "tui.svg"), svgOf(terminal.styledScreen(), COLUMNS, ROWS));
} finally {
  terminal.close();
  rmSync(folder, { recursive: true });
}
