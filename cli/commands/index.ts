import type { CommandModule } from "yargs";
import { explainCommand } from "./explain.js";

/** In the order of `--help`. A command's file imports what only its handler needs inside the handler. */
export const COMMANDS = [explainCommand] as CommandModule[];
