#include "proxy/lookout/probe.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/resp/reply.h"
#include "common/timer.h"

enum {
    GRACE_MS = 100,
    TICK_MS = 100,    /* how often the timer fires during a silence, to notice our own stalls */
    LATENESS_MS = 20, /* of a timer, beyond which this process was not running */
    FIRST_RETRY_MS = 2,
    /* How long one connection is tried. TCP alone backs off for minutes after a partition. */
    LEAST_PATIENCE_MS = 1000,
    MOST_PATIENCE_MS = 5000,
    FIRST_ROOM = 1024,
    ANSWER_LIMIT = 1 << 20,
};

#define QUESTION "*2\r\n$4\r\nINFO\r\n$11\r\nreplication\r\n"
#define GREETING "*3\r\n$6\r\nCLIENT\r\n$7\r\nSETNAME\r\n$%zu\r\n%s\r\n" QUESTION

struct probe {
    const struct probe_means *means;
    struct address address;
    probe_callback *callback;
    void *context;

    struct dial *dial;
    struct event *readable; /* NULL without a connection */
    char *input;
    size_t input_length, input_room;
    int awaited; /* replies */
    int64_t asked_us;

    struct event *timer;
    int64_t timer_due_ms;
    int64_t next_ms;   /* when to dial or ask, if neither is under way */
    int64_t retry_ms;  /* the pause after the next failure */
    int64_t silent_ms; /* the first attempt since the last sign of life; or 0 */
    bool is_lost;
    struct probe_report report;
};

static int64_t patience_ms(const struct probe *probe)
{
    return MAX(MIN(probe->means->down_after_ms + GRACE_MS, MOST_PATIENCE_MS), LEAST_PATIENCE_MS);
}

static int64_t verdict_ms(const struct probe *probe)
{
    bool is_due = probe->silent_ms && !probe->is_lost;
    return is_due ? probe->silent_ms + probe->means->down_after_ms + GRACE_MS : INT64_MAX;
}

static bool is_idle(const struct probe *probe)
{
    return !probe->dial && probe->awaited == 0;
}

static void set_timer(struct probe *probe)
{
    int64_t now_ms = clock_now_ms();
    int64_t due_ms = is_idle(probe) ? probe->next_ms : INT64_MAX;
    if (probe->silent_ms || !is_idle(probe))
        due_ms = MIN(due_ms, MIN(now_ms + TICK_MS, verdict_ms(probe)));
    probe->timer_due_ms = MAX(due_ms, now_ms);
    timer_start(probe->timer, probe->timer_due_ms - now_ms);
}

/* Time in which this process did not run is not the server's silence. */
static void forgive_stall(struct probe *probe)
{
    int64_t now_ms = clock_now_ms(), late_ms = now_ms - probe->timer_due_ms;
    if (probe->silent_ms && late_ms > LATENESS_MS)
        probe->silent_ms = MIN(probe->silent_ms + late_ms, now_ms);
    probe->timer_due_ms = MAX(probe->timer_due_ms, now_ms);
}

/* `why` is NULL for a sign of life. */
static void judge(struct probe *probe, const char *why)
{
    if (probe->is_lost == (why != NULL))
        return;
    probe->is_lost = why != NULL;
    if (why)
        log_warning("lost sight of server %s: %s", probe->address.text, why);
    else
        log_info("server %s is in sight again", probe->address.text);
    probe->callback(probe->context);
}

static void close_connection(struct probe *probe)
{
    if (probe->readable) {
        int socket = event_get_fd(probe->readable);
        event_free(probe->readable);
        close(socket);
    }
    probe->readable = NULL;
    probe->input_length = 0;
    probe->awaited = 0;
}

/* A dying process may close this connection before its port, so the first retries come fast. */
static void fail(struct probe *probe)
{
    close_connection(probe);
    probe->next_ms = clock_now_ms() + probe->retry_ms;
    probe->retry_ms = MIN(MAX(probe->retry_ms * 2, FIRST_RETRY_MS), probe->means->interval_ms);
    probe->report = (struct probe_report){PROBE_UNFIT};
    probe->callback(probe->context);
}

static void begin_attempt(struct probe *probe)
{
    if (!probe->silent_ms)
        probe->silent_ms = clock_now_ms();
}

/* Nothing else is unsent, so a socket that does not take it all is broken. */
static void ask(struct probe *probe, const char *commands, int count)
{
    begin_attempt(probe);
    probe->awaited = count;
    probe->asked_us = clock_read_us(CLOCK_MONOTONIC);
    ssize_t length = (ssize_t)strlen(commands);
    if (send(event_get_fd(probe->readable), commands, length, MSG_NOSIGNAL) != length)
        fail(probe);
}

static struct slice info_field(struct slice info, const char *name)
{
    while (info.length > 0) {
        struct slice line = slice_take_until(&info, '\n');
        if (slice_equal(slice_take_until(&line, ':'), slice_of(name)))
            return slice_take_until(&line, '\r');
    }
    return slice_of("");
}

static struct probe_report read_report(struct reply answer, int64_t asked_us)
{
    struct probe_report report = {.role = PROBE_UNFIT, .asked_us = asked_us};
    struct slice info = answer.text, history = info_field(info, "master_replid");
    bool is_master = slice_is_word(info_field(info, "role"), "master");
    struct slice offset = info_field(info, is_master ? "master_repl_offset" : "slave_repl_offset");
    if (answer.type != '$' || history.length != sizeof(report.history) - 1 ||
        !slice_to_integer(offset, &report.offset))
        return report;
    memcpy(report.history, history.data, history.length);
    if (is_master)
        report.role = PROBE_MASTER;
    else if (slice_is_word(info_field(info, "master_link_status"), "up"))
        report.role = PROBE_REPLICA;
    return report;
}

static void take_replies(struct probe *probe)
{
    struct slice rest = {probe->input, probe->input_length};
    struct reply reply;
    while (probe->awaited > 0 && reply_next(&rest, &reply)) {
        if (--probe->awaited > 0)
            continue;
        probe->retry_ms = 0;
        probe->next_ms = probe->asked_us / 1000 + probe->means->interval_ms;
        probe->report = read_report(reply, probe->asked_us);
        probe->callback(probe->context);
    }
    memmove(probe->input, rest.data, rest.length);
    probe->input_length = rest.length;
    if (rest.length >= ANSWER_LIMIT || (rest.length > 0 && probe->awaited == 0))
        fail(probe);
}

static void receive(struct probe *probe)
{
    if (probe->input_length == probe->input_room) {
        probe->input_room = MAX(probe->input_room * 2, FIRST_ROOM);
        probe->input = memory_resize(probe->input, probe->input_room, 1);
    }
    ssize_t length = recv(event_get_fd(probe->readable), probe->input + probe->input_length,
                          probe->input_room - probe->input_length, 0);
    if (length < 0 && (errno == EAGAIN || errno == EINTR))
        return;
    if (length <= 0) {
        fail(probe);
        return;
    }
    probe->input_length += length;
    take_replies(probe);
    probe->silent_ms = probe->awaited > 0 ? clock_now_ms() : 0;
    judge(probe, NULL);
}

static void on_readable(evutil_socket_t socket, short events, void *context)
{
    (void)socket, (void)events;
    struct probe *probe = context;
    forgive_stall(probe);
    receive(probe);
    set_timer(probe);
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct probe *probe = context;
    probe->dial = NULL;
    forgive_stall(probe);
    if (socket >= 0) {
        probe->readable = memory_require(
            event_new(probe->means->base, socket, EV_READ | EV_PERSIST, on_readable, probe));
        event_add(probe->readable, NULL);
        char *greeting = memory_format(GREETING, strlen(probe->means->name), probe->means->name);
        ask(probe, greeting, 2);
        free(greeting);
    } else {
        if (dial_was_refused(failure))
            judge(probe, "it refuses connections");
        fail(probe);
    }
    set_timer(probe);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct probe *probe = context;
    int64_t now_ms = clock_now_ms();
    forgive_stall(probe);
    /* After a stall, timers run before the answers that have come meanwhile. */
    if (probe->awaited > 0)
        receive(probe);
    if (now_ms >= verdict_ms(probe))
        judge(probe, "it has been silent for down-after-ms");
    if (probe->awaited > 0 && probe->is_lost &&
        now_ms - probe->asked_us / 1000 >= patience_ms(probe))
        fail(probe);
    if (is_idle(probe) && now_ms >= probe->next_ms) {
        if (probe->readable) {
            ask(probe, QUESTION, 1);
        } else {
            begin_attempt(probe);
            probe->dial = dial_start(probe->means->dialer, &probe->address, patience_ms(probe),
                                     on_dialed, probe);
        }
    }
    set_timer(probe);
}

struct probe *probe_new(const struct probe_means *means, const struct address *address,
                        probe_callback *callback, void *context)
{
    struct probe *probe = memory_new(1, sizeof(*probe));
    *probe = (struct probe){.means = means,
                            .address = *address,
                            .callback = callback,
                            .context = context,
                            .timer = memory_require(evtimer_new(means->base, on_timer, probe))};
    set_timer(probe);
    return probe;
}

void probe_free(struct probe *probe)
{
    if (probe->dial)
        dial_cancel(probe->dial);
    close_connection(probe);
    event_free(probe->timer);
    free(probe->input);
    free(probe);
}

void probe_hurry(struct probe *probe)
{
    if (!probe->readable || !is_idle(probe))
        return;
    probe->next_ms = 0;
    set_timer(probe);
}

const struct address *probe_address(const struct probe *probe)
{
    return &probe->address;
}

const struct probe_report *probe_report(const struct probe *probe)
{
    return &probe->report;
}

bool probe_is_lost(const struct probe *probe)
{
    return probe->is_lost;
}
