/* keyway-proxy: looks like one Redis server, and routes by slot. */
#include "common/log.h"
#include "common/settings/startup.h"
#include "proxy/proxy.h"
#include "proxy/relay/tuning.h"

int main(int argc, char **argv)
{
    int exit_status = 0;
    struct settings *settings = startup_read_settings(SCOPE_PROXY, argc, argv, &exit_status);
    if (!settings)
        return exit_status;
    tuning_prepare_process();

    struct error error;
    if (!proxy_run(settings, &error)) {
        log_error("%s", error.text);
        exit_status = 1;
    }
    settings_free(settings);
    return exit_status;
}
