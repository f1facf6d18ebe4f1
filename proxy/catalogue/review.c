#include "proxy/catalogue/review.h"

#include <sys/param.h>

#include "common/clock.h"
#include "common/log.h"
#include "common/resp/encode.h"
#include "coord/marker.h"
#include "proxy/catalogue/reconcile.h"

enum {
    /* One to give and one to confirm, and two more in case clients are making changes. */
    MOST_PASSES = 4,
    QUOTED_LIMIT = 200,
    QUIET_US = 1000000,
};

struct review {
    struct holdings holdings;
    struct review_order order;
    struct review_outcome outcome;
    review_callback *callback;
    void *context;
    size_t unanswered;
    void (*next)(struct review *review);
    int passes;
    bool has_failed; /* a master has refused what it was given */
};

static size_t size_of(const struct review *review)
{
    return review->holdings.count;
}

static bool is_present(const struct holding *holding)
{
    return holding->stamp.state != STAMP_UNREADABLE;
}

static void on_answered(void *context)
{
    struct review *review = context;
    if (--review->unanswered == 0)
        review->next(review);
}

static void send_round(struct review *review, void (*next)(struct review *review))
{
    review->next = next;
    review->unanswered = 1;
    for (size_t index = 0; index < size_of(review); index++) {
        struct errand *errand = review->holdings.servers[index].errand;
        /* A frozen replica, such as a former master, must not keep clients waiting. */
        bool is_suspect = (review->order.is_suspect && review->order.is_suspect[index]) ||
                          (review->holdings.servers[index].is_replica && review->passes == 0);
        if (errand_has_questions(errand)) {
            review->unanswered++;
            errand_send(errand, review->order.patience_ms / (is_suspect ? 10 : 1) + 1);
        }
    }
    review->order.is_suspect = NULL;
    on_answered(review);
}

static void finish(struct review *review)
{
    struct review_outcome outcome = review->outcome;
    outcome.version = reconcile_version(&review->holdings);
    outcome.is_unfinished = reconcile_is_needed(&review->holdings, false) ||
                            reconcile_is_needed(&review->holdings, true);
    outcome.was_silent = memory_new(size_of(review), sizeof(bool));
    for (size_t index = 0; index < size_of(review); index++) {
        const struct holding *holding = &review->holdings.servers[index];
        outcome.was_silent[index] = errand_met_silence(holding->errand);
        outcome.missed_some |= holding->is_away && !holding->is_replica;
        outcome.is_unfinished |=
            holding->stamp.state == STAMP_PARTIAL || (holding->is_away && outcome.version > 0);
    }
    review_callback *callback = review->callback;
    void *context = review->context;
    review_cancel(review);
    callback(context, outcome);
}

static void ask_stamp(struct review *review, struct errand *errand)
{
    struct buffer_pool *pool = review->holdings.pool;
    notes_encode_read(pool, errand_ask(errand), review->holdings.topology, NOTE_STAMP);
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("ROLE"));
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("PING"));
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("INFO"), slice_of("server"));
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("ACL"), slice_of("GETUSER"),
                   slice_of(MARKER_USER));
}

static bool is_foreign(const struct review *review, struct reply answer)
{
    struct marker marker = marker_read(answer);
    return marker.cluster_id[0] &&
           strcmp(marker.cluster_id, review->holdings.topology->cluster_id) != 0;
}

/* Returns the answers that follow those to ask_stamp(). */
static struct slice read_stamp(const struct review *review, struct holding *holding)
{
    struct slice answers = errand_answers(holding->errand);
    struct reply stamp, role, pong, info, marker;
    reply_next(&answers, &stamp);
    reply_next(&answers, &role);
    reply_next(&answers, &pong);
    reply_next(&answers, &info);
    reply_next(&answers, &marker);
    bool is_master = slice_is_word(reply_at(role.elements, 0).text, "master");
    holding->is_away = !(is_master || holding->is_replica) || !slice_is_word(pong.text, "PONG") ||
                       slice_begins_with(stamp.wire, slice_of("-BUSY ")) ||
                       is_foreign(review, marker);
    holding->stamp =
        holding->is_away ? (struct stamp){.state = STAMP_UNREADABLE} : notes_stamp(stamp);
    holding->run = notes_run(info);
    holding->has_saved_notes = holding->run.length > 0 && holding->stamp.run.length > 0 &&
                               !slice_equal(holding->run, holding->stamp.run);
    if (holding->has_saved_notes)
        holding->stamp = (struct stamp){.state = STAMP_MISSING};
    return answers;
}

static void count_scripts(struct review *review)
{
    review->outcome.has_counted = true;
    review->outcome.is_full = false;
    for (size_t index = 0; index < size_of(review); index++) {
        const struct holding *holding = &review->holdings.servers[index];
        if (!is_present(holding) || holding->is_replica)
            continue;
        struct slice entries = notes_entries(holding->scripts), entry;
        size_t size = entries.length, count = 0;
        while (notes_next_entry(&entries, &entry))
            count++;
        review->outcome.is_full |= count >= NOTES_MOST_SCRIPTS || size >= NOTES_MOST_SCRIPT_BYTES;
    }
}

/* Versions also differ while a change is on its way. To copy then could undo the next one, such as
 * a SCRIPT FLUSH, so without another reason it waits until the last change is some time ago. */
static bool must_reconcile_masters(const struct review *review)
{
    const struct holdings *holdings = &review->holdings;
    bool has_reason = review->order.doubts_versions || review->order.follows_failover ||
                      llabs(clock_read_us(CLOCK_REALTIME) - reconcile_version(holdings)) > QUIET_US;
    for (size_t index = 0; index < holdings->topology->group_count; index++)
        has_reason |= is_present(&holdings->servers[index]) &&
                      holdings->servers[index].stamp.state != STAMP_COMPLETE;
    return has_reason && reconcile_is_needed(holdings, false);
}

static bool must_reconcile(const struct review *review)
{
    return must_reconcile_masters(review) || reconcile_is_needed(&review->holdings, true);
}

static void on_stamps(struct review *review);

static void log_gift(struct review *review, size_t index)
{
    const struct holding *holding = &review->holdings.servers[index];
    struct slice answers = errand_answers(holding->errand);
    struct reply answer;
    while (reply_next(&answers, &answer) && !reply_failed(answer))
        ;
    const char *failure = errand_failure(holding->errand);
    struct slice reason = failure ? slice_of(failure) : answer.text;
    if (failure || answer.type) {
        review->outcome.was_refused = true;
        review->has_failed |= !holding->is_replica;
        log_warning(
            "server %s may lack scripts, functions or settings that the others have (%.*s); "
            "it serves meanwhile, and will be given them again",
            holding->address->text, (int)MIN(reason.length, QUOTED_LIMIT), reason.data);
    } else if (holding->was_given) {
        log_write(holding->is_replica ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO,
                  "gave server %s the scripts, functions and settings that it lacked",
                  holding->address->text);
    }
}

static void on_given(struct review *review)
{
    for (size_t index = 0; index < size_of(review); index++) {
        struct holding *holding = &review->holdings.servers[index];
        if (holding->is_written_to)
            log_gift(review, index);
        if (is_present(holding) && !errand_failure(holding->errand))
            ask_stamp(review, holding->errand);
    }
    send_round(review, on_stamps);
}

static void on_catalogues(struct review *review)
{
    for (size_t index = 0; index < size_of(review); index++) {
        struct holding *holding = &review->holdings.servers[index];
        if (!is_present(holding))
            continue;
        struct slice answers = read_stamp(review, holding);
        reply_next(&answers, &holding->scripts);
        reply_next(&answers, &holding->setting_names);
        reply_next(&answers, &holding->settings);
        reply_next(&answers, &holding->libraries);
        reply_next(&answers, &holding->dump);
    }
    count_scripts(review);
    if (!must_reconcile(review)) {
        finish(review);
        return;
    }
    reconcile(&review->holdings, !must_reconcile_masters(review));
    for (size_t index = 0; index < size_of(review); index++) {
        struct holding *holding = &review->holdings.servers[index];
        holding->is_written_to = errand_has_questions(holding->errand);
    }
    send_round(review, on_given);
}

static void ask_catalogue(struct review *review, struct errand *errand)
{
    struct buffer_pool *pool = review->holdings.pool;
    ask_stamp(review, errand);
    notes_encode_read(pool, errand_ask(errand), review->holdings.topology, NOTE_SCRIPTS);
    notes_encode_read(pool, errand_ask(errand), review->holdings.topology, NOTE_SETTINGS);
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("CONFIG"), slice_of("GET"), slice_of("*"));
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("FUNCTION"), slice_of("LIST"),
                   slice_of("WITHCODE"));
    ENCODE_COMMAND(pool, errand_ask(errand), slice_of("FUNCTION"), slice_of("DUMP"));
}

static void on_stamps(struct review *review)
{
    struct holdings *holdings = &review->holdings;
    for (size_t index = 0; index < size_of(review); index++)
        if (is_present(&holdings->servers[index]))
            read_stamp(review, &holdings->servers[index]);
    bool must_count = review->order.counts_scripts && !review->outcome.has_counted &&
                      reconcile_version(holdings) != review->order.counted_version;
    if (review->passes++ == MOST_PASSES || review->has_failed ||
        !(must_count || must_reconcile(review))) {
        finish(review);
        return;
    }
    for (size_t index = 0; index < size_of(review); index++)
        if (is_present(&holdings->servers[index]))
            ask_catalogue(review, holdings->servers[index].errand);
    send_round(review, on_catalogues);
}

static void add_server(struct review *review, const struct errand_means *means,
                       const struct address *address, bool is_replica)
{
    struct errand *errand = errand_new(means, address, on_answered, review);
    if (review->holdings.topology->mode == TOPOLOGY_NATIVE)
        errand_expect_node(errand);
    review->holdings.servers[review->holdings.count++] =
        (struct holding){.address = address,
                         .is_replica = is_replica,
                         .errand = errand,
                         .stamp.state = STAMP_MISSING};
    ask_stamp(review, errand);
    ENCODE_COMMAND(means->pool, errand_ask(errand), slice_of("CLIENT"), slice_of("SETNAME"),
                   slice_of(review->order.name));
}

struct review *review_start(const struct errand_means *means, const struct topology *topology,
                            struct review_order order, review_callback *callback, void *context)
{
    size_t count = 0;
    for (size_t group = 0; group < topology->group_count; group++)
        count += topology->groups[group].server_count;
    struct review *review = memory_new(1, sizeof(*review));
    *review = (struct review){
        .holdings = {.topology = topology,
                     .pool = means->pool,
                     .servers = memory_new(count, sizeof(struct holding)),
                     .follows_failover = order.follows_failover},
        .order = order,
        .callback = callback,
        .context = context,
    };
    for (size_t group = 0; group < topology->group_count; group++)
        add_server(review, means, topology_master(&topology->groups[group]), false);
    for (size_t group = 0; group < topology->group_count; group++)
        for (size_t index = 1; index < topology->groups[group].server_count; index++)
            add_server(review, means, &topology->groups[group].servers[index].address, true);
    send_round(review, on_stamps);
    return review;
}

void review_cancel(struct review *review)
{
    for (size_t index = 0; index < size_of(review); index++)
        errand_free(review->holdings.servers[index].errand);
    free(review->holdings.servers);
    free(review);
}
