import type { CommandModule } from "yargs";
import { demoCommand } from "./demo.js";
import { diffCommand } from "./diff.js";
import { explainCommand } from "./explain.js";
import { gdbCommand } from "./gdb.js";
import { huntCommand } from "./hunt.js";
import { infoCommand } from "./info.js";
import { recordCommand } from "./record.js";
import { replayCommand } from "./replay.js";
import { sqlCommand } from "./sql.js";
import { testCommand } from "./test.js";
import { verifyCommand } from "./verify.js";

/** In the order of `--help`. A command's file imports what only its handler needs inside the handler. */
export const COMMANDS = [
  demoCommand,
  recordCommand,
  explainCommand,
  replayCommand,
  sqlCommand,
  diffCommand,
  huntCommand,
  testCommand,
  gdbCommand,
  infoCommand,
  verifyCommand,
] as CommandModule[];
