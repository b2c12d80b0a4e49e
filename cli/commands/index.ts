import type { CommandModule } from "yargs";

/** In the order of `--help`. A command's file imports what only its handler needs inside the handler. */
export const COMMANDS = [] as CommandModule[];
