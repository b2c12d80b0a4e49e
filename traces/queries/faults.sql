-- Every page fault, with its source line and whether it was served.
SELECT step, pid, process, address, fault_flags(error_code) AS access, function, file || ':' || line AS place,
  return_step IS NOT NULL AS served
FROM page_faults ORDER BY step;
