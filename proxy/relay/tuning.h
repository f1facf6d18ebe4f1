/* What a process and a thread that run a relay ask of the system. */
#pragma once

/* Call first: allows all the open files that it may have, and tunes the allocator. */
void tuning_prepare_process(void);

/* Call in a thread that turns a loop. */
void tuning_prepare_thread(void);
