/* keyway-server: supervises one redis-server, and speaks Redis Cluster's bus for it. */
#include "common/log.h"
#include "common/settings/startup.h"
#include "proxy/relay/tuning.h"
#include "server/node.h"

int main(int argc, char **argv)
{
    int exit_status = 0;
    struct settings *settings = startup_read_settings(SCOPE_NODE, argc, argv, &exit_status);
    if (!settings)
        return exit_status;
    tuning_prepare_process();
    tuning_prepare_thread();

    struct error error;
    if (!node_run(settings, &error)) {
        log_error("%s", error.text);
        exit_status = 1;
    }
    settings_free(settings);
    return exit_status;
}
