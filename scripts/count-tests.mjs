// Prints the totals of a vitest JSON report. A test file that fails as a whole, as on a bad import, counts as one failure.
import { readFileSync } from "node:fs";

const { numPassedTests, numFailedTests, numTotalTests, testResults } = JSON.parse(
  readFileSync(process.argv[2], "utf8"),
);
const brokenFiles = testResults.filter(
  ({ status, assertionResults }) => status === "failed" && !assertionResults.some((test) => test.status === "failed"),
);
const skipped = numTotalTests - numPassedTests - numFailedTests;
console.log(`${numPassedTests} passed, ${numFailedTests + brokenFiles.length} failed, ${skipped} skipped`);
