import type { Argv, CommandModule } from "yargs";
import { type HuntArguments, OPTIONS } from "../hunt/options.js";

export const huntCommand: CommandModule<object, HuntArguments> = {
  command: "hunt [dir]",
  describe: "Try seeds and CPU counts until a run fails, and keep its trace",
  builder: (yargs: Argv<object>) =>
    yargs
      .positional("dir", { type: "string", describe: "The folder with kernel and fs.img; by default this one" })
      .options(OPTIONS)
      .example("$0 hunt -c forktest --time 60", "Look for a race for a minute")
      .example("$0 hunt -c usertests --expect 'ALL TESTS PASSED' --cpus 2,8", "Fail on a missing line too")
      .example("$0 hunt --scenario race", "Find the lab kernel's missing lock"),
  handler: async (argv) => (await import("../hunt/run.js")).runHunt(argv),
};
