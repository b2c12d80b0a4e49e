-- What the analysis finds, with the line of each cause.
SELECT kind, severity, pid, address, cause_step, cause_file || ':' || cause_line AS cause, summary
FROM findings ORDER BY id;
