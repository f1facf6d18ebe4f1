#include "proxy/relay/tuning.h"

#include <malloc.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "common/buffer/buffer.h"

static void allow_all_open_files(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
}

/* Buffers too large for the pools get mappings of their own, which grow without being copied and
 * go back to the system when freed. Left alone, glibc would raise both limits as it
 * saw large blocks, and keep their memory. */
static void tune_allocator(void)
{
    mallopt(M_MMAP_THRESHOLD, (int)(BUFFER_LARGEST_POOLED + 4 * KIB));
    mallopt(M_TRIM_THRESHOLD, (int)(4 * MIB));
}

void tuning_prepare_process(void)
{
    allow_all_open_files();
    tune_allocator();
}

void tuning_prepare_thread(void)
{
    /* By default the kernel may add 50 µs to each of the loop's short pauses. */
    prctl(PR_SET_TIMERSLACK, 1000);
}
