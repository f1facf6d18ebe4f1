#include "proxy/pubsub/tracking_commands.h"

#include <sys/param.h>

#include "proxy/pubsub/hub.h"
#include "proxy/pubsub/invalidation.h"

#define OVERLAP_ERROR                                                                              \
    "ERR Prefix '%.*s' overlaps with %s prefix '%.*s'. Prefixes for a single client must not "     \
    "overlap."
#define SWITCH_ERROR                                                                               \
    "ERR You can't switch %s before disabling tracking for this client, and then re-enabling it "  \
    "with a different mode."

enum {
    MOST_PREFIXES = 1024,
    LONGEST_PREFIX = 4096,
    QUOTED_LIMIT = 256,
};

struct options {
    bool is_broadcast, is_opt_in, is_opt_out, is_no_loop;
    bool has_redirect, has_found_redirect;
    int64_t redirect;
    size_t redirect_worker;
    size_t prefix_count;
    struct slice prefixes[MOST_PREFIXES]; /* in the job's call */
};

struct overlap_search {
    struct slice prefix;
    const struct slice *found;
};

/* Returns an error, or NULL. */
static const char *read_options(const struct call *call, struct options *options)
{
    for (size_t index = 3; index < call->count; index++) {
        struct slice word = call->arguments[index];
        bool has_value = index + 1 < call->count;
        if (slice_is_word(word, "redirect") && has_value) {
            if (options->has_redirect)
                return "ERR A client can only redirect to a single other client";
            options->has_redirect = true;
            if (!slice_to_integer(call->arguments[++index], &options->redirect))
                return "ERR value is not an integer or out of range";
        } else if (slice_is_word(word, "prefix") && has_value) {
            if (options->prefix_count == MOST_PREFIXES ||
                call->arguments[index + 1].length > LONGEST_PREFIX)
                return "ERR a client may have 1024 prefixes of 4096 bytes; use fewer, shorter ones";
            options->prefixes[options->prefix_count++] = call->arguments[++index];
        } else if (slice_is_word(word, "bcast")) {
            options->is_broadcast = true;
        } else if (slice_is_word(word, "optin")) {
            options->is_opt_in = true;
        } else if (slice_is_word(word, "optout")) {
            options->is_opt_out = true;
        } else if (slice_is_word(word, "noloop")) {
            options->is_no_loop = true;
        } else {
            return "ERR syntax error";
        }
    }
    return NULL;
}

static bool overlap(struct slice left, struct slice right)
{
    return slice_begins_with(left, right) || slice_begins_with(right, left);
}

static void note_overlap(void *item, void *context)
{
    struct overlap_search *search = context;
    if (!search->found && overlap(search->prefix, *(struct slice *)item))
        search->found = item;
}

static bool fails_on_overlap(struct job *job, const struct options *options,
                             const struct tracking *present)
{
    const struct slice *end = options->prefixes + options->prefix_count;
    for (const struct slice *prefix = options->prefixes; prefix < end; prefix++) {
        struct overlap_search search = {.prefix = *prefix};
        if (present)
            slice_map_each(&present->prefixes, note_overlap, &search);
        const char *kind = search.found ? "an existing" : "another provided";
        for (const struct slice *later = prefix + 1; later < end; later++)
            note_overlap((void *)later, &search);
        if (search.found) {
            job_fail(job, OVERLAP_ERROR, (int)MIN(prefix->length, QUOTED_LIMIT), prefix->data, kind,
                     (int)MIN(search.found->length, QUOTED_LIMIT), search.found->data);
            return true;
        }
    }
    return false;
}

static bool fails_on_conflict(struct job *job, const struct options *options,
                              const struct tracking *present)
{
    if (options->prefix_count > 0 && !options->is_broadcast)
        job_fail(job, "ERR PREFIX option requires BCAST mode to be enabled");
    else if (present && present->is_broadcast != options->is_broadcast)
        job_fail(job, SWITCH_ERROR, "BCAST mode on/off");
    else if (options->is_broadcast && (options->is_opt_in || options->is_opt_out))
        job_fail(job, "ERR OPTIN and OPTOUT are not compatible with BCAST");
    else if (options->is_opt_in && options->is_opt_out)
        job_fail(job, "ERR You can't specify both OPTIN mode and OPTOUT mode");
    else if (present && ((options->is_opt_in && present->is_opt_out) ||
                         (options->is_opt_out && present->is_opt_in)))
        job_fail(job, SWITCH_ERROR, "OPTIN/OPTOUT mode");
    else if (present && present->prefixes.count + options->prefix_count > MOST_PREFIXES)
        job_fail(job, "ERR a client may have %d prefixes; use fewer, shorter ones", MOST_PREFIXES);
    else
        return fails_on_overlap(job, options, present);
    return true;
}

static void add_prefix(struct tracking *tracking, struct slice prefix)
{
    if (!slice_map_find(&tracking->prefixes, prefix))
        slice_map_add(&tracking->prefixes, prefix, sizeof(prefix));
}

/* The prefixes come last, so that changes from before the command are not reported. */
static void put_in_force(struct job *job)
{
    const struct options *options = job->state;
    struct tracking *tracking = invocation_session(&job->invocation)->tracking;
    for (size_t index = 0; index < options->prefix_count; index++)
        add_prefix(tracking, options->prefixes[index]);
    if (options->is_broadcast && options->prefix_count == 0)
        add_prefix(tracking, slice_of(""));
    bool was_in_force = tracking->is_in_force;
    tracking->is_in_force = true;
    /* The transaction's reads have run already. */
    if (request_is_part(job->invocation.request) && !was_in_force)
        tracker_flush(job->invocation.station, tracking);
    job_finish_with(job, slice_of(REPLY_OK));
}

static void turn_on(struct job *job)
{
    const struct options *options = job->state;
    struct client *client = invocation_client(&job->invocation);
    struct tracking *tracking = session_of(client)->tracking;
    if (fails_on_conflict(job, options, tracking))
        return;
    if (!tracking)
        tracking = tracker_begin(job->invocation.station, client, options->is_broadcast);
    tracking->is_opt_in = options->is_opt_in;
    tracking->is_opt_out = options->is_opt_out;
    tracking->is_no_loop = options->is_no_loop;
    tracking->redirect = options->redirect;
    tracking->redirect_worker = options->redirect_worker;
    tracking->has_broken_redirect = false;
    hub_wait_in_job(job, HUB_IN_FORCE, put_in_force);
}

static void turn_off(struct job *job)
{
    tracker_end(job->invocation.station, invocation_client(&job->invocation));
    job_finish_with(job, slice_of(REPLY_OK));
}

static void apply(struct job *job)
{
    const struct options *options = job->state;
    struct slice verb = job->invocation.call->arguments[2];
    if (options->has_redirect && !options->has_found_redirect)
        job_fail(job, "ERR The client ID you want redirect to does not exist");
    else if (slice_is_word(verb, "on"))
        turn_on(job);
    else if (!slice_is_word(verb, "off"))
        job_fail(job, "ERR syntax error");
    else if (invocation_session(&job->invocation)->tracking)
        hub_wait_in_job(job, HUB_CAUGHT_UP, turn_off);
    else
        turn_off(job);
}

static void look_for_target(struct station *station, struct job *job)
{
    struct options *options = job->state;
    if (invalidation_add_target(station, options->redirect)) {
        options->has_found_redirect = true;
        options->redirect_worker = station->index;
    }
}

static void run_tracking(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, sizeof(struct options));
    struct options *options = job->state;
    const char *error = read_options(job->invocation.call, options);
    client_hold(invocation_client(invocation));
    if (error)
        job_fail(job, "%s", error);
    else if (options->has_redirect)
        job_tour(job, look_for_target, apply);
    else
        apply(job);
}

static void run_caching(const struct invocation *invocation)
{
    struct tracking *tracking = invocation_session(invocation)->tracking;
    struct request *request = invocation->request;
    bool is_yes = slice_is_word(invocation->call->arguments[2], "yes");
    if (!tracking) {
        request_fail(request, "ERR CLIENT CACHING can be called only when the client is in "
                              "tracking mode with OPTIN or OPTOUT mode enabled");
    } else if (!is_yes && !slice_is_word(invocation->call->arguments[2], "no")) {
        request_fail(request, "ERR syntax error");
    } else if (is_yes ? !tracking->is_opt_in : !tracking->is_opt_out) {
        request_fail(request,
                     "ERR CLIENT CACHING %s is only valid when tracking is enabled in %s mode.",
                     is_yes ? "YES" : "NO", is_yes ? "OPTIN" : "OPTOUT");
    } else {
        tracking->has_caching_flag = true;
        request_answer_with(request, REPLY_OK);
    }
}

static void encode_redirect(struct request *request, const struct tracking *tracking)
{
    encode_header(request_pool(request), &request->reply, ':',
                  tracking ? (int64_t)tracking->redirect : -1);
}

static void run_getredir(const struct invocation *invocation)
{
    encode_redirect(invocation->request, invocation_session(invocation)->tracking);
    request_answer(invocation->request);
}

static void encode_prefix(void *item, void *context)
{
    struct request *request = context;
    encode_string(request_pool(request), &request->reply, NULL, *(struct slice *)item);
}

static void run_trackinginfo(const struct invocation *invocation)
{
    static const struct tracking none = {0};
    struct request *request = invocation->request;
    struct buffer_pool *pool = request_pool(request);
    const struct tracking *present = invocation_session(invocation)->tracking;
    const struct tracking *tracking = present ? present : &none;
    const char *flags[] = {
        present ? "on" : "off",
        tracking->is_broadcast ? "bcast" : NULL,
        tracking->is_opt_in ? "optin" : NULL,
        tracking->is_opt_in && tracking->has_caching_flag ? "caching-yes" : NULL,
        tracking->is_opt_out ? "optout" : NULL,
        tracking->is_opt_out && tracking->has_caching_flag ? "caching-no" : NULL,
        tracking->is_no_loop ? "noloop" : NULL,
        tracking->has_broken_redirect ? "broken_redirect" : NULL,
    };
    size_t count = 0;
    for (size_t index = 0; index < ARRAY_LENGTH(flags); index++)
        if (flags[index])
            flags[count++] = flags[index];
    encode_aggregate(pool, &request->reply, invocation->dialect.protocol, '%', 3);
    encode_text(pool, &request->reply, "flags");
    encode_aggregate(pool, &request->reply, invocation->dialect.protocol, '~', count);
    for (size_t index = 0; index < count; index++)
        encode_text(pool, &request->reply, flags[index]);
    encode_text(pool, &request->reply, "redirect");
    encode_redirect(request, present);
    encode_text(pool, &request->reply, "prefixes");
    encode_header(pool, &request->reply, '*', (int64_t)tracking->prefixes.count);
    slice_map_each(&tracking->prefixes, encode_prefix, request);
    request_answer(request);
}

const struct handler tracking_handlers[] = {
    {"client|tracking", run_tracking, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {"client|caching", run_caching, 0},
    {"client|getredir", run_getredir, HANDLER_AFTER_EXEC},
    {"client|trackinginfo", run_trackinginfo, HANDLER_AFTER_EXEC},
    {NULL, NULL, 0},
};
