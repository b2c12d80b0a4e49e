/** Faultline for graders' scripts: `import { record, open, explain, query } from "faultline"`. */
import { explain as explainTimeline } from "../analyzer/explain.js";
import { findingRows } from "../analyzer/finding-rows.js";
import { protectImages, readKernelFolder } from "../recorder/kernel/kernel-folder.js";
import { sourcePatterns } from "../recorder/sources/patterns.js";
import { distinctNames } from "../replay/sql/formats.js";
import { SqlSession } from "../replay/sql/session.js";
import { Timeline } from "../replay/timeline.js";
import { Trace } from "../replay/trace.js";
import { recordAndDiagnose } from "./diagnosed-recording.js";
import { grade } from "./grading/grade.js";
import { foldersOf } from "./grading/shards.js";
import { readSpec } from "./grading/spec.js";
import {
  checkedPath,
  checkedSettings,
  checkedString,
  checkedStrings,
  checkedTrace,
  EXPLAIN_SETTINGS,
  RECORD_SETTINGS,
  TEST_SETTINGS,
} from "./library-arguments.js";
import type {
  ExplainSettings,
  Explanation,
  OpenTrace,
  Recorded,
  RecordSettings,
  Row,
  SubmissionResult,
  TestSettings,
} from "./library-types.js";
import { factsOf } from "./trace-facts.js";
import { tracePath, withOutputPath } from "./trace-path.js";

export { BadInput } from "../base/bad-input.js";
export type * from "./library-types.js";

/** Records a built xv6 folder. A guest that fails is an outcome; only input that cannot be used throws `BadInput`. */
export async function record(folder: string, settings?: RecordSettings): Promise<Recorded> {
  const checked = checkedSettings(RECORD_SETTINGS, settings);
  const { output, boot, sources = true, excludeSource, ...options } = checked.settings;
  const { guest, warnings } = readKernelFolder(checkedPath("folder", folder), boot);
  if (output !== undefined) protectImages(output, folder);
  const sourceFolder = sources ? folder : undefined;
  const excludedSources = await sourcePatterns(excludeSource);
  const result = await withOutputPath(output, (path) =>
    recordAndDiagnose({
      ...options,
      guest,
      sourceFolder,
      excludedSources,
      output: path,
      analysisSignal: () => options.signal,
    }),
  );
  return { ...result, warnings: [...checked.warnings, ...warnings, ...result.warnings] };
}

/** What `faultline test --json` prints. A submission that cannot be run is a result; a mistake in the YAML is `BadInput`. */
export async function test(
  spec: string,
  folders: readonly string[],
  settings?: TestSettings,
): Promise<SubmissionResult[]> {
  const { shard, excludeSource, ...options } = checkedSettings(TEST_SETTINGS, settings).settings;
  return grade({
    ...options,
    tests: await readSpec(checkedPath("spec", spec)),
    folders: foldersOf(
      checkedStrings("folders", folders, () => {}),
      shard,
    ),
    excludedSources: await sourcePatterns(excludeSource),
  });
}

function viewOf(trace: Trace): OpenTrace {
  // Each analysis has a timeline of its own, so that several can be awaited at once.
  const analyse = async (settings?: ExplainSettings): Promise<Explanation> =>
    explainTimeline(new Timeline(trace), checkedSettings(EXPLAIN_SETTINGS, settings).settings);
  const session = new SqlSession(trace, { findings: async () => findingRows((await analyse()).findings) });
  return {
    info: factsOf(trace),
    console: () => trace.console().toString(),
    explain: analyse,
    async query(sql) {
      return (await session.all(checkedString("sql", sql))).flatMap(({ columns, rows }) =>
        rows.map((row): Row => Object.fromEntries(distinctNames(columns).map((name, index) => [name, row[index]]))),
      );
    },
    close() {
      session.close();
      trace.close();
    },
  };
}

/** Opens a trace read-only: by default, the newest in .faultline/. */
export function open(path?: string): OpenTrace {
  const trace = Trace.open(tracePath(checkedTrace(path)));
  try {
    return viewOf(trace);
  } catch (error) {
    trace.close();
    throw error;
  }
}

async function once<T>(path: string, use: (trace: OpenTrace) => Promise<T>): Promise<T> {
  const trace = open(path);
  try {
    return await use(trace);
  } finally {
    trace.close();
  }
}

/** What `faultline explain --json` prints. */
export function explain(path: string, settings?: ExplainSettings): Promise<Explanation> {
  return once(path, (trace) => trace.explain(settings));
}

/** The rows of read-only SQL, as `faultline sql` runs it. */
export function query(path: string, sql: string): Promise<Row[]> {
  return once(path, (trace) => trace.query(sql));
}
