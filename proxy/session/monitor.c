#include "proxy/session/monitor.h"

#include "common/clock.h"
#include "common/log.h"
#include "common/net/socket.h"
#include "proxy/mailbox.h"
#include "proxy/relay/transcript.h"

struct monitor {
    struct client *client;
    int64_t since_us;
    LIST_ENTRY(monitor) link;
};

struct copy {
    struct letter letter;
    struct line *line;
};

/* Shared by all workers, and freed by the last to let go. The text follows the copies. */
struct line {
    atomic_size_t references;
    int64_t made_us;
    struct slice text;    /* empty if it is more than a client may have unread */
    struct copy copies[]; /* by index of worker */
};

/* Redis shows the database that a command leaves its client in. No server has been asked yet about
 * a SELECT, so that is the one that it names. */
static int shown_database(const struct invocation *invocation)
{
    int64_t number;
    if (command_is(invocation->command, "select") &&
        slice_to_integer(invocation->call->arguments[1], &number) && number >= 0 &&
        number <= INT32_MAX)
        return (int)number;
    return command_is(invocation->command, "reset") ? 0 : invocation->dialect.database;
}

static void line_release(struct line *line, size_t references)
{
    if (references > 0 && atomic_fetch_sub(&line->references, references) == references)
        free(line);
}

static void on_line(struct station *station, struct letter *letter)
{
    struct line *line = CONTAINER_OF(letter, struct copy, letter)->line;
    struct monitor *monitor;
    LIST_FOREACH (monitor, &station->monitors, link) {
        struct client *client = monitor->client;
        if (client->state != CLIENT_OPEN || line->made_us < monitor->since_us)
            continue;
        if (line->text.length == 0) {
            client_cut_off(client, station->relay->options.max_unread_replies,
                           "max-unread-replies");
            continue;
        }
        rope_copy(station_pool(station), request_begin_push(client), line->text);
        request_end_push(client);
    }
    line_release(line, 1);
}

void monitor_show(const struct invocation *invocation)
{
    /* What is refused does not run, and MIGRATE may hold a password. */
    if (invocation->command->flags & COMMAND_ADMIN || invocation->command->route == ROUTE_REFUSED)
        return;
    const struct commons *commons = invocation->station->commons;
    struct transcript transcript;
    transcript_begin(&transcript, invocation_client(invocation), shown_database(invocation),
                     invocation->command, invocation->call);
    size_t length = transcript_write(&transcript, NULL);
    if (length > invocation->station->relay->options.max_unread_replies)
        length = 0;

    size_t size = sizeof(struct line) + commons->worker_count * sizeof(struct copy) + length;
    struct line *line = memory_new(1, size);
    char *text = (char *)&line->copies[commons->worker_count];
    if (length > 0)
        transcript_write(&transcript, text);
    line->text = (struct slice){text, length};
    line->made_us = clock_read_us(CLOCK_MONOTONIC);
    atomic_init(&line->references, commons->worker_count);
    size_t turned_away = 0;
    for (size_t index = 0; index < commons->worker_count; index++) {
        line->copies[index] = (struct copy){{.size = size, .open = on_line}, line};
        turned_away += !mailbox_offer(commons->mailboxes[index], &line->copies[index].letter);
    }
    line_release(line, turned_away);
}

bool monitor_refuses(const struct invocation *invocation)
{
    const struct command *command = invocation->command;
    bool runs_script = command->flags & COMMAND_RAW_ERRORS && command->route == ROUTE_KEYS;
    if (!(command->flags & (COMMAND_READONLY | COMMAND_WRITE)) && !runs_script &&
        !command_is(invocation->command, "publish") && !command_is(invocation->command, "spublish"))
        return false;
    request_fail(invocation->request, "ERR Replica can't interact with the keyspace");
    return true;
}

static void run_monitor(const struct invocation *invocation)
{
    struct session *session = invocation_session(invocation);
    if (invocation->batches) {
        request_fail(invocation->request, "ERR MONITOR isn't allowed for DENY BLOCKING client");
        return;
    }
    if (session->modes & SESSION_MONITORING) {
        /* Redis gives no reply to a second MONITOR. */
        request_answer(invocation->request);
        return;
    }
    struct monitor *monitor = memory_new(1, sizeof(*monitor));
    monitor->client = invocation_client(invocation);
    monitor->since_us = clock_read_us(CLOCK_MONOTONIC);
    LIST_INSERT_HEAD(&invocation->station->monitors, monitor, link);
    session->modes |= SESSION_MONITORING;
    invocation->station->commons->monitor_count++;
    request_answer_with(invocation->request, REPLY_OK);
}

void monitor_end(struct station *station, struct client *client)
{
    struct session *session = session_of(client);
    if (!(session->modes & SESSION_MONITORING))
        return;
    struct monitor *monitor = LIST_FIRST(&station->monitors);
    while (monitor->client != client)
        monitor = LIST_NEXT(monitor, link);
    LIST_REMOVE(monitor, link);
    free(monitor);
    session->modes &= ~SESSION_MONITORING;
    station->commons->monitor_count--;
}

void monitor_note_loss(struct station *station)
{
    struct monitor *monitor;
    LIST_FOREACH (monitor, &station->monitors, link) {
        if (monitor->client->state != CLIENT_CLOSED && relay_may_warn(station->relay))
            log_warning("closing monitor %s: commands came faster than they could be shown",
                        socket_peer(monitor->client->connection.socket).text);
        client_close(monitor->client);
    }
}

const struct handler monitor_handlers[] = {
    {"monitor", run_monitor, 0},
    {NULL, NULL, 0},
};
