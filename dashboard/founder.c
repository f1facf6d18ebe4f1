#include "dashboard/founder.h"

#include <stdlib.h>

#include "common/log.h"
#include "common/memory.h"
#include "common/timer.h"
#include "common/words.h"
#include "dashboard/cluster_setting.h"
#include "dashboard/membership/annexation.h"
#include "dashboard/membership/interview.h"
#include "dashboard/membership/mission.h"

enum {
    RETRY_MS = 1000
};

struct candidate {
    struct dossier dossier;
    struct interview *interview;
};

struct founder {
    struct store *store;
    struct dialer *dialer;
    struct candidate *candidates; /* every server that the document lists */
    size_t candidate_count, unfinished;
    struct annexation_seeds seeds; /* from initial-nodes */
    struct topology *blank; /* with the initial settings and no groups; NULL with neither setting */
    struct mission *mission;
    char *document; /* the mission's while that runs */
    uint64_t term;
    struct event *timer;
    struct store_call *call;
    bool complained;
    struct error obstacle; /* to the adoption, as it was last logged */
};

/* The next word, which the caller frees, or NULL. The settings have checked the quoting. */
static char *next_word(struct slice *line)
{
    char *word = memory_new(line->length + 1, 1);
    size_t length;
    if (words_next(line, word, &length) != WORDS_WORD) {
        free(word);
        return NULL;
    }
    word[length] = '\0';
    return word;
}

static bool add_group(struct topology *topology, struct slice line, struct error *error)
{
    struct topology_server *servers = memory_new(1, sizeof(*servers));
    size_t count = 0;
    bool valid = true;
    for (char *word; valid && (word = next_word(&line)); free(word)) {
        servers = memory_resize(servers, count + 1, sizeof(*servers));
        servers[count] = (struct topology_server){0};
        valid = address_parse(&servers[count++].address, word, error);
    }
    if (valid)
        topology_add_group(topology, (int)topology->group_count + 1, servers, count);
    free(servers);
    return valid;
}

static bool add_setting(struct topology *topology, struct slice line, struct error *error)
{
    char *name = next_word(&line);
    char *value = next_word(&line);
    bool valid = cluster_setting_apply(topology, name ? name : "", value ? value : "", error);
    free(name);
    free(value);
    return valid;
}

static void list_candidates(struct founder *founder, const struct topology *topology)
{
    for (size_t i = 0; i < topology->group_count; i++) {
        const struct topology_group *group = &topology->groups[i];
        founder->candidates =
            memory_resize(founder->candidates, founder->candidate_count + group->server_count,
                          sizeof(*founder->candidates));
        for (size_t j = 0; j < group->server_count; j++)
            founder->candidates[founder->candidate_count++] =
                (struct candidate){.dossier.address = group->servers[j].address};
    }
}

static bool write_document(struct founder *founder, const struct settings *settings,
                           struct error *error)
{
    struct topology *topology = topology_copy(founder->blank);
    bool valid = true;
    for (size_t i = 0; valid && i < settings_item_count(settings, SETTING_INITIAL_GROUP); i++)
        valid =
            add_group(topology, slice_of(settings_item(settings, SETTING_INITIAL_GROUP, i)), error);
    topology_spread_slots(topology);
    founder->document = valid ? topology_serialise(topology, error) : NULL;
    list_candidates(founder, topology);
    topology_release(topology);
    return founder->document;
}

static bool read_settings(struct founder *founder, const struct settings *settings,
                          struct error *error)
{
    bool has_groups = settings_item_count(settings, SETTING_INITIAL_GROUP) > 0;
    if (!annexation_read_seeds(&founder->seeds, settings_text(settings, SETTING_INITIAL_NODES),
                               error))
        return false;
    if (has_groups && founder->seeds.count > 0)
        return error_set(error, "initial-group and initial-nodes are both set; give the first for "
                                "a new cluster, or the second for one that runs");
    if (!has_groups && founder->seeds.count == 0)
        return true;
    founder->blank = topology_new();
    bool valid = true;
    for (size_t i = 0; valid && i < settings_item_count(settings, SETTING_INITIAL_SETTING); i++)
        valid = add_setting(founder->blank,
                            slice_of(settings_item(settings, SETTING_INITIAL_SETTING, i)), error);
    return (valid && (!has_groups || write_document(founder, settings, error))) ||
           error_set(error, "%s and initial-setting make no valid topology: %s",
                     has_groups ? "initial-group" : "initial-nodes", error->text);
}

static void on_swapped(void *context, const struct store_result *result)
{
    struct founder *founder = context;
    founder->call = NULL;
    if (result->outcome == STORE_OK) {
        log_info("created the topology at %s", store_location(founder->store));
        return;
    }
    if (result->outcome != STORE_CONFLICT && !founder->complained) {
        log_error("cannot create the topology: %s; will keep trying", result->failure.text);
        founder->complained = true;
    }
    timer_start(founder->timer, RETRY_MS);
}

static void store_document(struct founder *founder)
{
    founder->call = store_swap(founder->store, founder->term, STORE_NO_DOCUMENT,
                               slice_of(founder->document), on_swapped, founder);
}

static void end_interviews(struct founder *founder)
{
    mission_free(founder->mission);
    founder->mission = NULL;
    for (size_t i = 0; i < founder->candidate_count; i++) {
        interview_free(founder->candidates[i].interview);
        founder->candidates[i].interview = NULL;
    }
}

/* Its keys would be in the wrong groups, or be erased by a sync. */
static const struct dossier *find_data(const struct founder *founder)
{
    for (size_t i = 0; i < founder->candidate_count; i++) {
        const struct dossier *dossier = &founder->candidates[i].dossier;
        if (dossier->info.keys > 0 || dossier->info.loading)
            return dossier;
    }
    return NULL;
}

static void on_interviewed(void *context)
{
    struct founder *founder = context;
    if (--founder->unfinished > 0)
        return;
    end_interviews(founder);
    const struct dossier *holder = find_data(founder);
    if (!holder) {
        store_document(founder);
        return;
    }
    if (!founder->complained)
        log_error("not creating a topology at %s, since server %s holds data. If it is of a "
                  "cluster whose topology has been lost, restore that with keyway topology load; "
                  "otherwise begin with empty servers, and use keyway import",
                  store_location(founder->store), holder->address.text);
    founder->complained = true;
    timer_start(founder->timer, RETRY_MS);
}

static void start_interviews(struct founder *founder)
{
    founder->unfinished = founder->candidate_count;
    for (size_t i = 0; i < founder->candidate_count; i++) {
        struct candidate *candidate = &founder->candidates[i];
        candidate->dossier = (struct dossier){.address = candidate->dossier.address};
        candidate->interview = interview_start(store_base(founder->store), founder->dialer,
                                               &candidate->dossier, on_interviewed, founder);
    }
}

static bool annex(void *context, const struct halt *halt, struct error *error)
{
    struct founder *founder = context;
    struct topology *topology = topology_copy(founder->blank);
    free(founder->document);
    founder->document = annexation_run(topology, &founder->seeds, halt, error)
                            ? topology_serialise(topology, error)
                            : NULL;
    topology_release(topology);
    return founder->document;
}

static void on_annexed(void *context, const char *failure)
{
    struct founder *founder = context;
    if (failure && strcmp(failure, founder->obstacle.text) != 0) {
        error_format(&founder->obstacle, "%s", failure);
        log_error("cannot adopt the cluster of initial-nodes yet, and will keep trying: %s",
                  failure);
    }
    if (failure)
        timer_start(founder->timer, RETRY_MS);
    else
        store_document(founder);
    end_interviews(founder);
}

/* A proxy registers once it has a topology, so the store has lost one. A new one would spread the
 * slots without regard to where the keys are. */
static void on_proxies(void *context, const struct store_result *result)
{
    struct founder *founder = context;
    founder->call = NULL;
    if (result->outcome == STORE_OK && result->record_count == 0) {
        if (founder->seeds.count > 0)
            founder->mission =
                mission_start(store_base(founder->store), annex, on_annexed, founder);
        else
            start_interviews(founder);
        return;
    }
    if (result->outcome == STORE_OK && !founder->complained) {
        log_error("not creating a topology at %s, since running proxies are using one that has "
                  "been lost; restore it with keyway topology load, or stop them to begin anew",
                  store_location(founder->store));
        founder->complained = true;
    }
    timer_start(founder->timer, RETRY_MS);
}

static void on_read(void *context, const struct store_result *result)
{
    struct founder *founder = context;
    founder->call = NULL;
    if (result->outcome != STORE_ABSENT)
        timer_start(founder->timer, RETRY_MS);
    else if (founder->blank)
        founder->call = store_list(founder->store, STORE_PROXIES, on_proxies, founder);
    else
        log_warning("%s; to create one, restart this dashboard with an initial-group for each "
                    "group, or with initial-nodes to adopt a running cluster",
                    result->failure.text);
}

static void on_timer(evutil_socket_t descriptor, short events, void *context)
{
    (void)descriptor, (void)events;
    struct founder *founder = context;
    founder->call = store_get(founder->store, on_read, founder);
}

struct founder *founder_new(struct store *store, struct dialer *dialer,
                            const struct settings *settings, struct error *error)
{
    struct founder *founder = memory_new(1, sizeof(*founder));
    founder->store = store;
    founder->dialer = dialer;
    founder->timer = memory_require(evtimer_new(store_base(store), on_timer, founder));
    if (read_settings(founder, settings, error))
        return founder;
    founder_free(founder);
    return NULL;
}

void founder_set_term(struct founder *founder, uint64_t term)
{
    store_cancel(founder->call);
    founder->call = NULL;
    end_interviews(founder);
    event_del(founder->timer);
    founder->term = term;
    if (term != STORE_NO_TERM)
        timer_start(founder->timer, 0);
}

void founder_free(struct founder *founder)
{
    store_cancel(founder->call);
    end_interviews(founder);
    free(founder->candidates);
    free(founder->seeds.addresses);
    topology_release(founder->blank);
    event_free(founder->timer);
    free(founder->document);
    free(founder);
}
