/* keyway-proxy: looks like one Redis server, and routes by slot. */
#include <malloc.h>
#include <stdio.h>
#include <sys/resource.h>

#include "common/buffer/buffer.h"
#include "common/log.h"
#include "common/settings/startup.h"
#include "proxy/proxy.h"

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

int main(int argc, char **argv)
{
    int exit_status = 0;
    struct settings *settings = startup_read_settings(SCOPE_PROXY, argc, argv, &exit_status);
    if (!settings)
        return exit_status;
    allow_all_open_files();
    tune_allocator();

    struct error error;
    if (!proxy_run(settings, &error)) {
        log_error("%s", error.text);
        exit_status = 1;
    }
    settings_free(settings);
    return exit_status;
}
