/* keyway-dashboard: owns the topology, watches the servers and serves the API. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/net/socket.h"
#include "common/settings/startup.h"
#include "dashboard/api/api.h"

static void on_signal(evutil_socket_t number, short events, void *base)
{
    (void)events;
    log_info("stopping on SIG%s", sigabbrev_np(number));
    event_base_loopbreak(base);
}

static bool serve(struct event_base *base, const struct settings *settings, struct error *error)
{
    struct address listen, announce;
    if (!startup_addresses(settings, SETTING_DASHBOARD_PORT, &listen, &announce, error))
        return false;
    int listener = socket_listen(&listen, error);
    if (listener < 0)
        return false;
    struct dashboard *dashboard = dashboard_new(base, settings, &announce, error);
    if (!dashboard) {
        close(listener);
        return false;
    }

    struct api *api = api_new(dashboard, listener, settings_number(settings, SETTING_MAX_API_BODY));
    log_info("keyway-dashboard %s is listening on %s", KEYWAY_VERSION, listen.text);
    event_base_dispatch(base);
    api_free(api);
    dashboard_free(dashboard);
    return true;
}

int main(int argc, char **argv)
{
    int exit_status;
    struct settings *settings = startup_read_settings(SCOPE_DASHBOARD, argc, argv, &exit_status);
    if (!settings)
        return exit_status;

    struct event_base *base = memory_require(event_base_new());
    struct event *terminate = memory_require(evsignal_new(base, SIGTERM, on_signal, base));
    struct event *interrupt = memory_require(evsignal_new(base, SIGINT, on_signal, base));
    event_add(terminate, NULL);
    event_add(interrupt, NULL);

    struct error error;
    bool served = serve(base, settings, &error);
    if (!served)
        log_error("%s", error.text);

    event_free(terminate);
    event_free(interrupt);
    event_base_free(base);
    settings_free(settings);
    return served ? EXIT_SUCCESS : EXIT_FAILURE;
}
