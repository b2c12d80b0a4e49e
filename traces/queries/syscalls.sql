-- Every system call. All three argument slots are shown, whether the call uses them or not.
SELECT step, pid, program(pid, step) AS program, name, arg0, arg1, arg2, result FROM syscalls ORDER BY step;
