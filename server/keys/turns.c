#include "server/keys/turns.h"

#include <stdlib.h>

#include "common/timer.h"
#include "server/keys/line.h"
#include "server/keys/presence.h"
#include "server/port/port.h"
#include "server/supervisor/supervisor.h"

enum {
    /* Earlier commands are usually answered as soon as a PING is, long before a timer fires. */
    DRAIN_PINGS = 3,
    DRAIN_POLL_MS = 1,
};

enum turn_state {
    TURN_QUEUED,
    TURN_DUE,      /* first for all its slots; in the list of that name */
    TURN_DRAINING, /* likewise */
    TURN_LOOKING,  /* the server is being asked for its keys */
    TURN_HELD,
};

/* Whether commands without a turn may still be on their way to a slot. */
enum slot_state {
    SLOT_LOOSE,
    SLOT_SETTLING, /* only ones that the port has marked */
    SLOT_SETTLED,
    SLOT_VOUCHED, /* settled, and see turns_vouch() */
};

struct place {
    struct keys_turn *turn;
    unsigned slot;
    TAILQ_ENTRY(place) link;
};

struct keys_turn {
    struct turns *turns;
    enum turn_state state;
    keys_turn_callback *callback; /* NULL if it was ended while looking */
    void *context;
    bool is_reserved, is_for_other_database;
    struct names names; /* those that matter if their slot is open */
    size_t looked_for;
    size_t places_behind; /* in so many of its slots, another turn is first */
    TAILQ_ENTRY(keys_turn) link;
    size_t place_count;
    struct place places[];
};

TAILQ_HEAD(turn_list, keys_turn);

struct turns {
    struct node *node;
    struct line line;
    struct event *timer;
    struct turn_list due, draining;
    uint64_t mark;
    unsigned polls; /* since the mark */
    bool has_mark, is_pinging;
    /* Apart, as every command reads them. */
    uint8_t states[SLOT_COUNT];
    struct slot_bitmap reserved;
    uint32_t reservations[SLOT_COUNT];
    TAILQ_HEAD(, place) queues[SLOT_COUNT];
};

#define EACH_PLACE(place, turn)                                                                    \
    for (struct place * (place) = (turn)->places; (place) < (turn)->places + (turn)->place_count;  \
         (place)++)

static bool is_guarded(const struct turns *turns, unsigned slot)
{
    return presence_matters(turns->node->view, slot) || slot_bitmap_has(&turns->reserved, slot);
}

bool turns_guard(struct turns *turns, unsigned slot)
{
    if (is_guarded(turns, slot))
        return true;
    turns->states[slot] = SLOT_LOOSE;
    return false;
}

static void enter(struct keys_turn *turn, enum turn_state state)
{
    struct turns *turns = turn->turns;
    if (turn->state == TURN_DUE)
        TAILQ_REMOVE(&turns->due, turn, link);
    else if (turn->state == TURN_DRAINING)
        TAILQ_REMOVE(&turns->draining, turn, link);
    turn->state = state;
    if (state == TURN_DUE) {
        TAILQ_INSERT_TAIL(&turns->due, turn, link);
        timer_start(turns->timer, 0);
    } else if (state == TURN_DRAINING) {
        TAILQ_INSERT_TAIL(&turns->draining, turn, link);
    }
}

static void grant(struct keys_turn *turn, enum keys_presence presence, const char *failure)
{
    enter(turn, TURN_HELD);
    turn->callback(turn->context, presence, failure);
}

static void free_turn(struct keys_turn *turn)
{
    names_clear(&turn->names);
    free(turn);
}

static bool is_settled(struct keys_turn *turn)
{
    EACH_PLACE (place, turn)
        if (turn->turns->states[place->slot] < SLOT_SETTLED && is_guarded(turn->turns, place->slot))
            return false;
    return true;
}

static void on_looked(void *context, struct reply reply)
{
    struct keys_turn *turn = context;
    const struct node *node = turn->turns->node;
    if (!turn->callback)
        free_turn(turn);
    else if (reply.type != ':')
        grant(turn, KEYS_PARTLY, line_error(reply).text);
    else if (presence_list_needed(node, &turn->names, NULL) != turn->looked_for ||
             !is_settled(turn))
        enter(turn, TURN_DUE); /* a slot has been opened or closed meanwhile */
    else
        grant(turn, presence_judge(node, &turn->names, turn->looked_for, reply.number), NULL);
}

void turns_vouch(struct turns *turns, unsigned slot, bool is_vouched)
{
    turns->states[slot] = is_vouched ? SLOT_VOUCHED : SLOT_SETTLED;
}

static bool would_be_left_behind(struct keys_turn *turn)
{
    EACH_PLACE (place, turn)
        if (turn->is_for_other_database && turn->turns->states[place->slot] == SLOT_VOUCHED &&
            turn->turns->node->view->migrating[place->slot])
            return true;
    return false;
}

static void look(struct keys_turn *turn)
{
    const struct node *node = turn->turns->node;
    struct line *line = &turn->turns->line;
    turn->looked_for = presence_list_needed(node, &turn->names, NULL);
    if (turn->looked_for == 0) {
        grant(turn, would_be_left_behind(turn) ? KEYS_PARTLY : KEYS_HERE, NULL);
        return;
    }
    enter(turn, TURN_LOOKING);
    encode_header(line_pool(line), line_output(line), '*', 1 + (int64_t)turn->looked_for);
    encode_text(line_pool(line), line_output(line), "EXISTS");
    presence_list_needed(node, &turn->names, line_output(line));
    line_expect(line, on_looked, turn);
}

static void on_pong(void *context, struct reply reply)
{
    (void)reply;
    struct turns *turns = context;
    turns->is_pinging = false;
    timer_start(turns->timer, 0);
}

static void move_draining_slots(struct turns *turns, enum slot_state from, enum slot_state to)
{
    struct keys_turn *turn;
    TAILQ_FOREACH (turn, &turns->draining, link)
        EACH_PLACE (place, turn)
            if (turns->states[place->slot] == from && is_guarded(turns, place->slot))
                turns->states[place->slot] = to;
}

/* The port keeps one mark, so turns that come due meanwhile go round again for the next. */
static void poll_drain(struct turns *turns)
{
    if (!turns->has_mark) {
        turns->mark = port_mark(turns->node->port);
        turns->has_mark = true;
        turns->polls = 0;
        move_draining_slots(turns, SLOT_LOOSE, SLOT_SETTLING);
    }
    if (port_has_passed(turns->node->port, turns->mark)) {
        turns->has_mark = false;
        move_draining_slots(turns, SLOT_SETTLING, SLOT_SETTLED);
        while (!TAILQ_EMPTY(&turns->draining))
            enter(TAILQ_FIRST(&turns->draining), TURN_DUE);
        return;
    }
    if (!turns->is_pinging && turns->polls++ < DRAIN_PINGS) {
        turns->is_pinging = true;
        LINE_ASK(&turns->line, on_pong, turns, slice_of("PING"));
    }
    timer_start(turns->timer, DRAIN_POLL_MS);
}

static void on_timer(evutil_socket_t unused, short events, void *context)
{
    (void)unused, (void)events;
    struct turns *turns = context;
    for (struct keys_turn *turn; (turn = TAILQ_FIRST(&turns->due));) {
        if (is_settled(turn))
            look(turn);
        else
            enter(turn, TURN_DRAINING);
    }
    if (!TAILQ_EMPTY(&turns->draining))
        poll_drain(turns);
}

static struct keys_turn *queue(struct turns *turns, const struct slot_bitmap *slots,
                               keys_turn_callback *callback, void *context)
{
    size_t count = 0;
    SLOT_BITMAP_EACH (slot, slots)
        count++;
    struct keys_turn *turn = memory_new(1, sizeof(*turn) + count * sizeof(struct place));
    *turn = (struct keys_turn){.turns = turns, .callback = callback, .context = context};
    SLOT_BITMAP_EACH (slot, slots) {
        struct place *place = &turn->places[turn->place_count++];
        *place = (struct place){.turn = turn, .slot = slot};
        if (TAILQ_EMPTY(&turns->queues[slot]))
            TAILQ_INIT(&turns->queues[slot]);
        else
            turn->places_behind++;
        TAILQ_INSERT_TAIL(&turns->queues[slot], place, link);
    }
    if (turn->places_behind == 0)
        enter(turn, TURN_DUE);
    return turn;
}

void keys_find_slots(const struct node *node, int database, const struct slice *names, size_t count,
                     struct slot_bitmap *slots)
{
    *slots = (struct slot_bitmap){0};
    if (database != 0 && !keys_are_sharded(node, database))
        slot_bitmap_add(slots, slot_of_database(database));
    else
        for (size_t index = 0; index < count; index++)
            slot_bitmap_add(slots, slot_of_key(names[index]));
}

struct keys_turn *turns_take(struct turns *turns, int database, const struct slice *names,
                             size_t count, keys_turn_callback *callback, void *context)
{
    struct slot_bitmap slots;
    keys_find_slots(turns->node, database, names, count, &slots);
    struct keys_turn *turn = queue(turns, &slots, callback, context);
    turn->is_for_other_database = database != 0;
    /* Other databases do not move key by key: they are here for as long as the slot is. */
    for (size_t index = 0; index < count && database == 0; index++)
        names_add(&turn->names, names[index]);
    return turn;
}

struct keys_turn *turns_reserve(struct turns *turns, const struct slot_bitmap *slots,
                                keys_turn_callback *callback, void *context)
{
    struct keys_turn *turn = queue(turns, slots, callback, context);
    turn->is_reserved = true;
    EACH_PLACE (place, turn) {
        turns->reservations[place->slot]++;
        slot_bitmap_add(&turns->reserved, place->slot);
    }
    return turn;
}

void keys_end_turn(struct keys_turn *turn)
{
    struct turns *turns = turn->turns;
    EACH_PLACE (place, turn) {
        if (turn->is_reserved && --turns->reservations[place->slot] == 0)
            slot_bitmap_remove(&turns->reserved, place->slot);
        struct place *next = TAILQ_NEXT(place, link);
        bool was_first = TAILQ_FIRST(&turns->queues[place->slot]) == place;
        TAILQ_REMOVE(&turns->queues[place->slot], place, link);
        if (was_first && next && --next->turn->places_behind == 0 &&
            next->turn->state == TURN_QUEUED)
            enter(next->turn, TURN_DUE);
    }
    turn->callback = NULL;
    if (turn->state == TURN_LOOKING)
        return;
    enter(turn, TURN_HELD);
    free_turn(turn);
}

struct turns *turns_new(struct node *node)
{
    struct turns *turns = memory_new(1, sizeof(*turns));
    turns->node = node;
    line_init(&turns->line, node->relay, supervisor_address(node->supervisor));
    turns->timer = memory_require(evtimer_new(node->relay->loop.base, on_timer, turns));
    TAILQ_INIT(&turns->due);
    TAILQ_INIT(&turns->draining);
    return turns;
}

void turns_abandon(struct turns *turns, const char *reason)
{
    line_close(&turns->line, reason);
}

static struct keys_turn *first_waiting(const struct turns *turns, unsigned slot)
{
    const struct place *place = TAILQ_FIRST(&turns->queues[slot]);
    while (place && place->turn->state == TURN_HELD)
        place = TAILQ_NEXT(place, link);
    return place ? place->turn : NULL;
}

void turns_stop(struct turns *turns)
{
    turns_abandon(turns, "the node is stopping");
    for (unsigned slot = 0; slot < SLOT_COUNT; slot++)
        for (struct keys_turn *turn; (turn = first_waiting(turns, slot));)
            grant(turn, KEYS_PARTLY, KEYS_STOPPING);
}

void turns_free(struct turns *turns)
{
    turns_abandon(turns, "the node is stopping");
    event_free(turns->timer);
    free(turns);
}
