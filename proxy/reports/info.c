#include "proxy/reports/info.h"

#include <inttypes.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/reports/info_keyspace.h"
#include "proxy/reports/info_report.h"
#include "proxy/routing/job.h"
#include "proxy/sentinel/referral.h"

enum {
    SECONDS_A_DAY = 24 * 60 * 60,
    MOST_ATTEMPTS = 4,
};

struct survey {
    struct tally tally;    /* its topology is the one whose groups were asked */
    size_t first_question; /* of the last attempt */
    unsigned attempts;
    struct job *job;
    struct hold_wait wait;
    size_t clients, blocked, tracking;
    uint64_t connections, commands, replica_reads, replica_retries;
    uint64_t split[]; /* as in station_counts */
};

/* The default sections, for when no server answers. The version is the one that HELLO gives then.
 */
static const struct {
    const char *name, *text;
} bare_sections[] = {
    {"server", "# Server\r\nredis_version:7.0.0"},
    {"clients", "# Clients"},
    {"memory", "# Memory"},
    {"persistence", "# Persistence\r\nloading:0"},
    {"stats", "# Stats"},
    {"replication", "# Replication"},
    {"cpu", "# CPU"},
    {"modules", "# Modules"},
    {"errorstats", "# Errorstats"},
    {"cluster", "# Cluster"},
    {"keyspace", "# Keyspace"},
};

/* For a section that is among the default ones. */
static bool wants_section(const struct call *call, const char *name)
{
    for (size_t index = 1; index < call->count; index++) {
        struct slice word = call->arguments[index];
        if (slice_is_word(word, name) || slice_is_word(word, "default") ||
            slice_is_word(word, "all") || slice_is_word(word, "everything"))
            return true;
    }
    return call->count == 1;
}

/* False if the group failed, or gave something else. */
static bool read_text(struct job *job, size_t group, struct slice *text)
{
    static const size_t format_length = sizeof("txt:") - 1;
    struct reply answer =
        job_answer(job, ((const struct survey *)job->state)->first_question + group);
    *text = answer.text;
    if (answer.type == '=' && slice_begins_with(*text, slice_of("txt:")))
        *text = (struct slice){text->data + format_length, text->length - format_length};
    return answer.type == '$' || answer.type == '=';
}

static char *describe_proxy(const struct commons *commons, const struct survey *survey)
{
    int64_t uptime_s = (clock_now_ms() - commons->started_ms) / 1000;
    return memory_format(
        "# Server\nredis_mode:standalone\nprocess_id:%d\nrun_id:%s\ntcp_port:%" PRId64 "\n"
        "uptime_in_seconds:%" PRId64 "\nuptime_in_days:%" PRId64 "\n"
        "# Clients\nconnected_clients:%zu\nmaxclients:%zu\nblocked_clients:%zu\n"
        "tracking_clients:%zu\n"
        "# Stats\ntotal_connections_received:%" PRIu64 "\ntotal_commands_processed:%" PRIu64 "\n"
        "rejected_connections:%" PRIu64 "\n"
        "# Replication\nrole:master\nconnected_slaves:0\n"
        "# Cluster\ncluster_enabled:0\n",
        getpid(), commons->run_id, settings_number(commons->settings, SETTING_PROXY_PORT), uptime_s,
        uptime_s / SECONDS_A_DAY, survey->clients, atomic_load(&commons->client_limit),
        survey->blocked, survey->tracking, survey->connections, survey->commands,
        atomic_load(&commons->rejected_clients));
}

static void print_groups(struct job *job, const struct topology *topology, FILE *out)
{
    struct slice text;
    size_t left_out = 0;
    for (size_t group = 0; group < topology->group_count; group++)
        left_out += !read_text(job, group, &text);
    fprintf(out, "keyway_groups:%zu\r\nkeyway_groups_left_out:%zu\r\n", topology->group_count,
            left_out);
    for (size_t group = 0; group < topology->group_count; group++)
        if (!read_text(job, group, &text))
            fprintf(out, "keyway_left_out_group_%d:%s\r\n", topology->groups[group].id,
                    topology_master(&topology->groups[group])->text);
}

static void print_keyway_section(struct job *job, FILE *out)
{
    const struct survey *survey = job->state;
    fprintf(out,
            "# Keyway\r\nkeyway_version:" KEYWAY_VERSION "\r\nkeyway_epoch:%" PRIu64 "\r\n"
            "keyway_threads:%zu\r\n",
            survey->tally.topology->epoch, job->invocation.station->commons->worker_count);
    print_groups(job, survey->tally.topology, out);
    if (job->invocation.station->readers.is_alert)
        fprintf(out, "keyway_replica_reads:%" PRIu64 "\r\nkeyway_replica_retries:%" PRIu64 "\r\n",
                survey->replica_reads, survey->replica_retries);
    for (size_t index = 0; index <= command_count(); index++)
        if (survey->split[index] > 0)
            fprintf(out, "keyway_split_%s:%" PRIu64 "\r\n",
                    index < command_count() ? command_at(index)->name : "other",
                    survey->split[index]);
}

/* A group that fails is left out, since a client that checks for readiness with INFO would
 * otherwise stay away from the healthy ones. */
static void print_standard_sections(struct job *job, FILE *out)
{
    const struct survey *survey = job->state;
    struct info_report report = {0};
    size_t group_count = survey->tally.topology->group_count;
    char **corrected = memory_new(group_count, sizeof(*corrected));
    bool has_answer = false;
    for (size_t group = 0; group < group_count; group++) {
        struct slice text;
        if (!read_text(job, group, &text))
            continue;
        if (topology_has_copies(survey->tally.topology, survey->tally.topology->groups[group].id))
            corrected[group] = info_keyspace_correct(invocation_router(&job->invocation),
                                                     &survey->tally, group, text);
        info_report_add(&report, corrected[group] ? slice_of(corrected[group]) : text);
        has_answer = true;
    }
    /* Backwards, because a text's first section goes to the front. */
    for (size_t index = ARRAY_LENGTH(bare_sections); !has_answer && index-- > 0;)
        if (wants_section(job->invocation.call, bare_sections[index].name))
            info_report_add(&report, slice_of(bare_sections[index].text));
    char *own = describe_proxy(job->invocation.station->commons, survey);
    info_report_replace(&report, slice_of(own));
    info_report_print(&report, out);
    info_report_clear(&report);
    free(own);
    for (size_t group = 0; group < group_count; group++)
        free(corrected[group]);
    free(corrected);
}

/* For the check that a client makes after SENTINEL REPLICAS. Returns the new length. */
static size_t hide_role(const struct invocation *invocation, char *text, size_t length)
{
    struct slice line = slice_of("\r\nrole:master");
    char *start = memmem(text, length, line.data, line.length);
    if (!start || invocation->call->count > 1 ||
        !referral_explains(invocation->station->commons->referrals, invocation_client(invocation)))
        return length;
    memmove(start, start + line.length, text + length - start - line.length);
    return length - line.length;
}

static void answer_info(struct job *job)
{
    char *text;
    size_t length;
    FILE *out = memory_require(open_memstream(&text, &length));
    print_standard_sections(job, out);
    if (wants_section(job->invocation.call, "keyway")) {
        fputs(ftell(out) > 0 ? "\r\n" : "", out);
        print_keyway_section(job, out);
    }
    fclose(out);
    length = hide_role(&job->invocation, text, length);
    struct rope rope = {0};
    if (length > 0)
        rope_copy(job_pool(job), &rope, (struct slice){text, length});
    free(text);
    encode_verbatim(job_pool(job), job_reply(job), job->invocation.dialect.protocol, &rope);
    job_finish(job);
}

static void count_station(struct station *station, struct job *job)
{
    struct survey *survey = job->state;
    survey->connections += station->counts.connections;
    survey->commands += station->counts.commands;
    survey->replica_reads += station->counts.replica_reads;
    survey->replica_retries += station->counts.replica_retries;
    for (size_t index = 0; index <= command_count(); index++)
        survey->split[index] += station->counts.split[index];
    struct client *client;
    LIST_FOREACH (client, &station->relay->clients, link) {
        if (client->state > CLIENT_FINISHING)
            continue;
        survey->clients++;
        survey->blocked += client->wait != NULL;
        survey->tracking += (session_of(client)->modes & SESSION_TRACKING) != 0;
    }
}

static void release_survey(struct job *job)
{
    tally_clear(&((struct survey *)job->state)->tally);
}

static void ask_every_group(struct job *job)
{
    client_hold(invocation_client(&job->invocation));
    for (size_t group = 0; group < router_group_count(invocation_router(&job->invocation)); group++)
        call_encode(job_pool(job), job_ask(job, group, 0, 1), job->invocation.call);
}

static void survey_groups(struct job *job);

/* Keys cannot be counted during a hold, which may have been committed already. The rest of INFO is
 * worth more than an exact count if the hold drags on, or waits for this very transaction. */
static bool must_wait(const struct job *job)
{
    const struct hold *hold = &job->invocation.station->hold;
    return hold->is_on && !hold->is_overdue && !request_is_part(job->invocation.request) &&
           wants_section(job->invocation.call, "keyspace");
}

static void on_hold_changed(struct hold_wait *wait)
{
    job_resume(CONTAINER_OF(wait, struct survey, wait)->job);
}

static void conclude_survey(struct job *job)
{
    struct survey *survey = job->state;
    const struct topology *now = invocation_router(&job->invocation)->topology;
    bool has_moved = now->commits != survey->tally.topology->commits &&
                     wants_section(job->invocation.call, "keyspace");
    if ((has_moved || must_wait(job)) && survey->attempts < MOST_ATTEMPTS)
        survey_groups(job);
    else if (tally_read(job, &survey->tally))
        job_tour(job, count_station, answer_info);
    else
        job_wait(job, conclude_survey);
}

static void survey_groups(struct job *job)
{
    struct survey *survey = job->state;
    if (must_wait(job)) {
        client_hold(invocation_client(&job->invocation));
        survey->job = job;
        survey->wait.resume = on_hold_changed;
        job_pause(job, survey_groups);
        hold_wait(&job->invocation.station->hold, &survey->wait);
        return;
    }
    survey->attempts++;
    survey->first_question = job->question_count;
    tally_begin(job, &survey->tally);
    ask_every_group(job);
    if (wants_section(job->invocation.call, "keyspace"))
        info_keyspace_ask(job, &survey->tally);
    job_wait(job, conclude_survey);
}

static void run_info(const struct invocation *invocation)
{
    struct job *job =
        job_start(invocation, sizeof(struct survey) + (command_count() + 1) * sizeof(uint64_t));
    job->release = release_survey;
    survey_groups(job);
}

static void reset_station(struct station *station, struct job *job)
{
    (void)job;
    station->counts.connections = station->counts.commands = 0;
    station->counts.replica_reads = station->counts.replica_retries = 0;
    memset(station->counts.split, 0, (command_count() + 1) * sizeof(*station->counts.split));
}

static void conclude_reset(struct job *job)
{
    job->invocation.station->commons->rejected_clients = 0;
    job_finish_with(job, slice_of(REPLY_OK));
}

static void reset_stations(struct job *job)
{
    if (!job_passes_on_error(job, 0))
        job_tour(job, reset_station, conclude_reset);
}

static void run_resetstat(const struct invocation *invocation)
{
    struct job *job = job_start(invocation, 0);
    ask_every_group(job);
    job_wait_for_all(job, reset_stations);
}

const struct handler info_handlers[] = {
    {"config|resetstat", run_resetstat, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {"info", run_info, HANDLER_ALONE | HANDLER_AFTER_EXEC},
    {NULL, NULL, 0},
};
