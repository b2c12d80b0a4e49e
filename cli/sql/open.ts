import { SqlSession } from "../../replay/sql/session.js";
import type { Trace } from "../../replay/trace.js";

/** A session whose `findings` table holds the full analysis, made on a timeline of its own when a query first reads it. */
export function openSqlSession(trace: Trace): SqlSession {
  return new SqlSession(trace, {
    async findings(options) {
      const [{ explain }, { findingRows }, { Timeline }] = await Promise.all([
        import("../../analyzer/explain.js"),
        import("../../analyzer/finding-rows.js"),
        import("../../replay/timeline.js"),
      ]);
      return findingRows((await explain(new Timeline(trace), { ...options, scope: "all" })).findings);
    },
  });
}
