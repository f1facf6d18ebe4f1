#include "proxy/routing/handlers.h"

#include <assert.h>

#include "proxy/catalogue/busy_commands.h"
#include "proxy/catalogue/config_commands.h"
#include "proxy/catalogue/script_commands.h"
#include "proxy/keyspace/databases.h"
#include "proxy/keyspace/listing.h"
#include "proxy/keyspace/random_key.h"
#include "proxy/reports/info.h"
#include "proxy/reports/latency.h"
#include "proxy/reports/memory_report.h"
#include "proxy/reports/slowlog.h"
#include "proxy/reports/standing.h"
#include "proxy/session/client_commands.h"
#include "proxy/session/connection_commands.h"
#include "proxy/session/monitor.h"

static const struct handler *const lists[] = {
    client_handlers,  client_kill_handlers, connection_handlers, database_handlers,
    listing_handlers, random_key_handlers,  latency_handlers,    memory_report_handlers,
    slowlog_handlers, standing_handlers,    info_handlers,       monitor_handlers,
    client_handlers,  client_kill_handlers, busy_handlers,       config_handlers,
    script_handlers,  connection_handlers,  info_handlers,       monitor_handlers,
};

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
        for (const struct handler *handler = lists[list]; handler->name; handler++)
            by_command[index_of(handler->name)] = handler;
}

const struct handler *handler_of(const struct command *command)
{
    return by_command[command_index(command)];
}
