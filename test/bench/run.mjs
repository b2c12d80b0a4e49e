// `npm run bench`: installs and builds what it has to, then runs the benchmark. Standard output is for results alone.
import { installIfNeeded, node } from "../../scripts/npm.mjs";

const STANDARD_ERROR = 2;

installIfNeeded();
node(["scripts/build.mjs"], { stdio: ["ignore", STANDARD_ERROR, STANDARD_ERROR] });
node(["--import", "tsx", "test/bench/main.ts", ...process.argv.slice(2)]);
