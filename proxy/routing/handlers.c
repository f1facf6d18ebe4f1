#include "proxy/routing/handlers.h"

#include <assert.h>

#include "proxy/blocking/blocking.h"
#include "proxy/blocking/wait.h"
#include "proxy/catalogue/busy_commands.h"
#include "proxy/catalogue/config_commands.h"
#include "proxy/catalogue/function_commands.h"
#include "proxy/catalogue/script_commands.h"
#include "proxy/keyspace/databases.h"
#include "proxy/keyspace/listing.h"
#include "proxy/keyspace/random_key.h"
#include "proxy/pubsub/publish.h"
#include "proxy/pubsub/subscribe.h"
#include "proxy/pubsub/tracking_commands.h"
#include "proxy/reports/info.h"
#include "proxy/reports/latency.h"
#include "proxy/reports/memory_report.h"
#include "proxy/reports/slowlog.h"
#include "proxy/reports/standing.h"
#include "proxy/sentinel/sentinel.h"
#include "proxy/session/client_commands.h"
#include "proxy/session/connection_commands.h"
#include "proxy/session/database.h"
#include "proxy/session/monitor.h"
#include "proxy/transaction/exec.h"
#include "proxy/transaction/queue.h"
#include "proxy/transaction/watch.h"

/* clang-format off */
static const struct handler *const lists[] = {
    blocking_handlers,
    busy_handlers,
    client_handlers,
    client_kill_handlers,
    client_list_handlers,
    config_handlers,
    connection_handlers,
    database_handlers,
    exec_handlers,
    function_handlers,
    info_handlers,
    latency_handlers,
    listing_handlers,
    memory_report_handlers,
    monitor_handlers,
    publish_handlers,
    queue_handlers,
    random_key_handlers,
    script_handlers,
    select_handlers,
    sentinel_handlers,
    slowlog_handlers,
    standing_handlers,
    subscribe_handlers,
    tracking_handlers,
    wait_handlers,
    watch_handlers,
};
/* clang-format on */

enum {
    MOST_COMMANDS = 512
};

static const struct handler *by_command[MOST_COMMANDS];

static size_t index_of(const char *name)
{
    size_t index = 0;
    while (index < command_count() && strcmp(command_at(index)->name, name) != 0)
        index++;
    assert(index < command_count());
    return index;
}

__attribute__((constructor)) static void build_index(void)
{
    assert(command_count() < MOST_COMMANDS);
    for (size_t list = 0; list < ARRAY_LENGTH(lists); list++)
        for (const struct handler *handler = lists[list]; handler->name; handler++) {
            assert(!by_command[index_of(handler->name)]);
            by_command[index_of(handler->name)] = handler;
        }
}

const struct handler *handler_of(const struct command *command)
{
    return by_command[command_index(command)];
}
