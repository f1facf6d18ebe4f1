#include "proxy/replicas/steering.h"

#include <sys/param.h>

#include "common/clock.h"
#include "proxy/replicas/ledger.h"
#include "proxy/routing/handlers.h"

/* Which keys a call may change. */
enum reach {
    REACH_NONE,
    REACH_KEYS, /* those that it names, in any database */
    REACH_ANY,
};

static bool is_in_table(const struct command *command)
{
    return command_index(command) < command_count();
}

static enum reach reach_of(const struct session *session, const struct command *command)
{
    if (session->transaction)
        return command_is(command, "exec") ? REACH_ANY : REACH_NONE;
    if (command->flags & COMMAND_READONLY)
        return REACH_NONE;
    /* Scripts and modules may make up the names of keys. */
    if (command->flags & COMMAND_RAW_ERRORS || !is_in_table(command))
        return REACH_ANY;
    if (!(command->flags & COMMAND_WRITE))
        return REACH_NONE;
    return command->route == ROUTE_KEYS || command->route == ROUTE_SPLIT ? REACH_KEYS : REACH_ANY;
}

bool steering_must_wait(struct session *session, const struct command *command,
                        const struct call *call)
{
    if (!session->ledger || session->ledger->read_count == 0)
        return false;
    enum reach reach = reach_of(session, command);
    if (reach != REACH_KEYS)
        return reach == REACH_ANY;
    struct command_keys keys;
    command_keys(command, call->arguments, call->count, &keys);
    EACH_KEY (index, keys)
        if (ledger_is_reading(session->ledger, slot_of_key(call->arguments[index])))
            return true;
    return false;
}

static struct ledger *ledger_of(struct session *session)
{
    if (!session->ledger)
        session->ledger = memory_new(1, sizeof(*session->ledger));
    return session->ledger;
}

/* Scripts are not replicated, and SORT_RO may read keys that it does not name. */
static bool suits_replicas(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    const struct session *session = invocation_session(invocation);
    const struct call *call = invocation->call;
    return command->flags & COMMAND_READONLY && !session->modes && !session->watch &&
           !(command->flags & (COMMAND_RAW_ERRORS | COMMAND_SERVER_BOUND)) &&
           (command->route == ROUTE_KEYS || command->route == ROUTE_SPLIT) &&
           command->layout.syntax != SYNTAX_SORT && is_in_table(command) && !handler_of(command) &&
           !(command->flags & COMMAND_BLOCKING &&
             command_blocks(command, call->arguments, call->count)) &&
           !client_needs_password(invocation_client(invocation));
}

/* A slot that is in a move is read at its master, where the hold and the fence apply. So are keys
 * of several slots that the proxy combines itself. */
static void make_offer(const struct invocation *invocation, struct ledger *ledger)
{
    const struct router *router = invocation_router(invocation);
    const struct call *call = invocation->call;
    int database = invocation->dialect.database;
    struct readers_offer offer = {.request = invocation->request,
                                  .now_us = clock_read_us(CLOCK_MONOTONIC)};
    ledger_review(ledger, invocation_client(invocation)->open_count, offer.now_us);

    struct command_keys keys;
    command_keys(invocation->command, call->arguments, call->count, &keys);
    unsigned first_slot = SLOT_COUNT;
    EACH_KEY (index, keys) {
        unsigned hash = slot_of_key(call->arguments[index]);
        unsigned slot = router_is_sharded(router, database) ? hash : slot_of_database(database);
        if (first_slot == SLOT_COUNT) {
            first_slot = slot;
            /* A client reads a key at one server, so that it seldom sees time go back. */
            offer.spread = hash + (unsigned)invocation_session(invocation)->id;
        }
        if (topology_move_of(router->topology, slot) ||
            (slot != first_slot && invocation->command->route != ROUTE_SPLIT))
            return;
        offer.written_us = MAX(offer.written_us, ledger_written_us(ledger, hash));
        ledger_note_read(ledger, hash);
    }
    if (keys.range_count > 0)
        invocation->station->readers.offer = offer;
}

void steering_note_call(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    struct ledger *ledger = ledger_of(session);
    ledger->calls++;
    enum reach reach = reach_of(session, invocation->command);
    if (reach == REACH_ANY) {
        ledger_note_any_write(ledger);
    } else if (reach == REACH_KEYS) {
        const struct call *call = invocation->call;
        struct command_keys keys;
        command_keys(invocation->command, call->arguments, call->count, &keys);
        EACH_KEY (index, keys)
            ledger_note_write(ledger, slot_of_key(call->arguments[index]));
    } else if (suits_replicas(invocation)) {
        make_offer(invocation, ledger);
    }
}

void steering_assume_writes(struct relay *relay)
{
    struct client *client;
    LIST_FOREACH (client, &relay->clients, link)
        if (client->open_count > 0)
            ledger_note_any_write(ledger_of(session_of(client)));
}
