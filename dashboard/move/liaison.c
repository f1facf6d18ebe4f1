#include "dashboard/move/liaison.h"

#include <errno.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/memory.h"
#include "dashboard/move/connections.h"
#include "dashboard/transfer/thread.h"

#define NAME_SUFFIX ":mover"

/* A step that this errand has stored, or has asked to have stored. */
struct stage {
    enum move_step step;
    uint64_t since; /* 0 for none */
};

struct liaison {
    struct liaison_office office;
    struct errand *errand;
    void (*work)(struct errand *errand, struct liaison *liaison);
    pthread_t thread;
    int bell;
    struct event *bell_event;
    sem_t answered;
    atomic_bool is_closed;

    /* The thread sets `request` last, and leaves the rest to the loop until it is answered. */
    _Atomic(void (*)(struct liaison *)) request;
    const struct address *address;
    enum move_step step;
    bool concludes;
    struct stage stored, asked;
    struct authority_dial *dial;
    struct store_call *listing;
    int socket;
    json_t *records;
    bool has_succeeded;
    struct error failure;
};

static void answer(struct liaison *liaison, const char *failure)
{
    liaison->has_succeeded = !failure;
    if (failure)
        error_format(&liaison->failure, "%s", failure);
    sem_post(&liaison->answered);
}

static void on_dialed(void *context, int socket, const char *failure)
{
    struct liaison *liaison = context;
    liaison->dial = NULL;
    liaison->socket = socket;
    answer(liaison, socket < 0 ? failure : NULL);
}

static void dial(struct liaison *liaison)
{
    liaison->dial = authority_dial(liaison->office.authority, liaison->address, on_dialed, liaison);
}

static void on_listed(void *context, const struct store_result *result)
{
    struct liaison *liaison = context;
    liaison->listing = NULL;
    if (result->outcome == STORE_OK)
        liaison->records = memory_require(json_array());
    for (size_t i = 0; result->outcome == STORE_OK && i < result->record_count; i++)
        json_array_append_new(liaison->records, json_loads(result->records[i], 0, NULL));
    answer(liaison, result->outcome == STORE_OK ? NULL : result->failure.text);
}

static void list(struct liaison *liaison)
{
    liaison->listing = store_list(liaison->office.store, STORE_PROXIES, on_listed, liaison);
}

static bool has_same_master(const struct topology *topology, const struct topology_group *group)
{
    const struct topology_group *now = topology_find_group(topology, group->id);
    return now && now->failover == FAILOVER_NONE &&
           address_equal(topology_master(now), topology_master(group));
}

static bool is_at(const struct liaison *liaison, const struct topology *topology,
                  struct stage stage)
{
    const struct errand *errand = liaison->errand;
    for (size_t i = 0; i < errand->part_count; i++) {
        const struct topology_move *first = errand->parts[i].move;
        const struct topology_move *now = topology_find_move(topology, first->id);
        struct stage expected = stage.since ? stage : (struct stage){first->step, first->since};
        if (!now || now->step != expected.step || now->since != expected.since ||
            !has_same_master(topology, errand->parts[i].target))
            return false;
    }
    return has_same_master(topology, errand->source) &&
           (uint64_t)settings_number(topology->settings, SETTING_SHARDED_DATABASES) ==
               errand->sharded;
}

bool liaison_agrees_with(const struct liaison *liaison, const struct topology *topology)
{
    return is_at(liaison, topology, liaison->stored) || is_at(liaison, topology, liaison->asked);
}

/* A replica that may be promoted for having every write must have the moved keys too. */
static bool are_copies_protected(const struct errand *errand, const struct topology *draft,
                                 struct error *error)
{
    for (const struct errand_part *part = errand->parts; part < errand->parts + errand->part_count;
         part++)
        if (topology_count_sync(topology_find_group(draft, part->target->id), SYNC_JOINING) >
            part->live_replicas)
            return error_set(error, "a replica of group %d came into sync during the copy",
                             part->target->id);
    return true;
}

/* The mirror would see to it too, but not before the next command has been planned. */
static void record_arrivals(const struct errand *errand, struct topology *draft,
                            const struct topology_move *move)
{
    uint16_t target = (uint16_t)(topology_find_group(draft, move->to) - draft->groups);
    for (unsigned slot = 0; errand->is_by_key && slot < SLOT_COUNT; slot++)
        if (errand->has_arrived[slot])
            draft->owners[slot] = target;
}

static enum edit_outcome edit_moves(void *context, struct topology *draft, struct error *error)
{
    struct liaison *liaison = context;
    const struct errand *errand = liaison->errand;
    if (errand->halt.is_raised || !is_at(liaison, draft, liaison->stored)) {
        error_format(error, "the move was changed meanwhile");
        return EDIT_REFUSED;
    }
    /* In native mode the nodes have committed already. */
    bool commits = liaison->step == MOVE_CLEANING && liaison->stored.step == MOVE_HOLDING &&
                   !errand_is_native(errand);
    if (commits && !are_copies_protected(errand, draft, error))
        return EDIT_REFUSED;
    liaison->asked = (struct stage){liaison->step, draft->epoch + 1};
    for (size_t i = 0; i < errand->part_count; i++) {
        struct topology_move *move =
            memory_require(topology_find_move(draft, errand->parts[i].move->id));
        move->is_by_key = errand->is_by_key;
        if (liaison->concludes) {
            record_arrivals(errand, draft, move);
            topology_remove_move(draft, move);
        } else if (liaison->step == MOVE_UNDOING) {
            move->since = liaison->asked.since; /* it keeps its failure */
        } else {
            topology_set_step(draft, move, liaison->step);
            if (liaison->step == MOVE_CLEANING)
                memcpy(move->target_run, errand->parts[i].target_run, sizeof(move->target_run));
        }
    }
    return EDIT_MADE;
}

static void on_edited(void *context, enum edit_outcome outcome, uint64_t epoch, const char *reason)
{
    (void)epoch;
    struct liaison *liaison = context;
    if (outcome == EDIT_MADE)
        liaison->stored = liaison->asked;
    answer(liaison, outcome == EDIT_MADE ? NULL : reason);
}

static void edit(struct liaison *liaison)
{
    editor_submit(liaison->office.editor, edit_moves, on_edited, liaison);
}

static void report_end(struct liaison *liaison)
{
    liaison->office.ended(liaison->office.context, liaison->errand);
}

static void on_bell(evutil_socket_t bell, short events, void *context)
{
    (void)events;
    struct liaison *liaison = context;
    eventfd_read(bell, &(eventfd_t){0});
    void (*request)(struct liaison *) = atomic_exchange(&liaison->request, NULL);
    if (request)
        request(liaison);
}

static void ring(struct liaison *liaison, void (*request)(struct liaison *))
{
    liaison->request = request;
    eventfd_write(liaison->bell, 1);
}

static bool ask(struct liaison *liaison, void (*request)(struct liaison *), struct error *error)
{
    if (!halt_check(&liaison->errand->halt, error))
        return false;
    ring(liaison, request);
    while (sem_wait(&liaison->answered) != 0)
        ;
    if (liaison->is_closed)
        return error_set(error, "the dashboard is stopping");
    return liaison->has_succeeded || error_set(error, "%s", liaison->failure.text);
}

static void *run(void *context)
{
    struct liaison *liaison = context;
    liaison->work(liaison->errand, liaison);
    ring(liaison, report_end);
    return NULL;
}

struct liaison *liaison_start(const struct liaison_office *office, struct errand *errand,
                              void (*work)(struct errand *errand, struct liaison *liaison),
                              struct error *error)
{
    struct liaison *liaison = memory_new(1, sizeof(*liaison));
    liaison->office = *office;
    liaison->errand = errand;
    liaison->work = work;
    liaison->socket = -1;
    sem_init(&liaison->answered, 0, 0);
    liaison->bell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    int status = liaison->bell < 0 ? errno : thread_start(&liaison->thread, run, liaison);
    if (status != 0) {
        error_format(error, "cannot start a thread: %s", strerror(status));
        if (liaison->bell >= 0)
            close(liaison->bell);
        free(liaison);
        return NULL;
    }
    liaison->bell_event = memory_require(event_new(store_base(office->store), liaison->bell,
                                                   EV_READ | EV_PERSIST, on_bell, liaison));
    event_add(liaison->bell_event, NULL);
    return liaison;
}

void liaison_free(struct liaison *liaison)
{
    halt_raise(&liaison->errand->halt);
    liaison->is_closed = true;
    sem_post(&liaison->answered);
    pthread_join(liaison->thread, NULL);
    if (liaison->dial)
        authority_cancel(liaison->dial);
    store_cancel(liaison->listing);
    if (liaison->socket >= 0)
        close(liaison->socket);
    json_decref(liaison->records);
    event_free(liaison->bell_event);
    close(liaison->bell);
    sem_destroy(&liaison->answered);
    free(liaison);
}

static bool is_named(void *context, struct slice name)
{
    return slice_equal(name, slice_of(context));
}

struct channel *liaison_connect(struct liaison *liaison, const struct address *address,
                                enum liaison_use use, struct error *error)
{
    liaison->address = address;
    if (!ask(liaison, dial, error)) {
        error_format(error, "cannot use server %s: %s", address->text, error->text);
        return NULL;
    }
    struct channel *channel = channel_new(liaison->socket, address, &liaison->errand->halt);
    liaison->socket = -1;
    struct slice given = channel_ask_line(channel, "CLIENT GETNAME").text;
    char *name =
        memory_format("%.*s" NAME_SUFFIX, (int)given.length, given.length ? given.data : "");
    if (use == LIAISON_FIRST)
        connections_kill(channel, is_named, name);
    channel_post(channel, CHANNEL_COMMAND(slice_of("CLIENT"), slice_of("SETNAME"), slice_of(name)));
    free(name);
    if (channel_settle(channel, error))
        return channel;
    channel_free(channel);
    return NULL;
}

bool liaison_advance(struct liaison *liaison, enum move_step step, struct error *error)
{
    liaison->step = step;
    return ask(liaison, edit, error);
}

bool liaison_conclude(struct liaison *liaison, struct error *error)
{
    liaison->concludes = true;
    return ask(liaison, edit, error);
}

uint64_t liaison_epoch(const struct liaison *liaison)
{
    return liaison->stored.since;
}

json_t *liaison_list_proxies(struct liaison *liaison, struct error *error)
{
    if (!ask(liaison, list, error))
        return NULL;
    json_t *records = liaison->records;
    liaison->records = NULL;
    return records;
}
