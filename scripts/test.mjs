// `npm test`: some tests run the built command, so it is built first. Arguments go to vitest.
import { installIfNeeded, node } from "./npm.mjs";

installIfNeeded();
node(["scripts/build.mjs"]);
node(["node_modules/vitest/vitest.mjs", "run", ...process.argv.slice(2)]);
