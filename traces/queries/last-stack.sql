-- The stack at the end of the run.
SELECT depth, pc, function, file || ':' || line AS place, source(file, line) AS source
FROM backtrace((SELECT value FROM meta WHERE key = 'steps'));
