#include "dashboard/cli/local/plan.h"

#include <stdlib.h>
#include <strings.h>

#include "common/atomic_file.h"
#include "common/memory.h"
#include "common/words.h"
#include "dashboard/cli/local/store_choice.h"

enum {
    /* Leaves room for 200 ports, and for bus ports 10000 above them. */
    HIGHEST_PORT_BASE = UINT16_MAX - 10000 - 199
};

static const struct {
    enum option_id id;
    int fallback, least, most;
} numeric_options[] = {
    {OPTION_GROUPS, 3, 1, MANIFEST_MAX_SERVERS},
    {OPTION_REPLICAS, 1, 0, MANIFEST_MAX_SERVERS - 1},
    {OPTION_PROXIES, 1, 1, MANIFEST_MAX_PROXIES},
    {OPTION_DASHBOARDS, 1, 1, MANIFEST_MAX_DASHBOARDS},
    {OPTION_PORT_BASE, 0, 1, HIGHEST_PORT_BASE},
};

static bool read_mode(struct plan *plan, struct error *error)
{
    const char *mode = plan->arguments->options[OPTION_MODE];
    plan->is_native = mode && strcasecmp(mode, "native") == 0;
    if (mode && !plan->is_native && strcasecmp(mode, "proxied") != 0)
        return error_set(error, "--mode must be proxied or native, not \"%s\"", mode);
    return true;
}

static bool read_threads(struct plan *plan, struct error *error)
{
    const char *text = plan->arguments->options[OPTION_THREADS];
    if (!text)
        return true;
    struct settings *proxy = settings_new(SCOPE_PROXY);
    bool valid = settings_set(proxy, setting_name(SETTING_THREADS), text, error);
    plan->numbers[OPTION_THREADS] = (int)settings_number(proxy, SETTING_THREADS);
    settings_free(proxy);
    return valid || error_set(error, "--threads: %s", error->text);
}

static bool read_assignment(struct plan *plan, const char *assignment, struct error *error)
{
    const char *equals = strchr(assignment, '=');
    if (!equals)
        return error_set(error, "--set takes NAME=VALUE, such as --set cross-slot=strict");
    char *name = memory_require(strndup(assignment, equals - assignment));
    enum setting_id id;
    bool valid = setting_find(SCOPE_CLUSTER, name, &id, error) &&
                 settings_set(plan->settings, name, equals + 1, error);
    free(name);
    if (!valid)
        return error_set(error, "--set: %s", error->text);
    plan->assigned[id] = true;
    return true;
}

bool plan_read(struct plan *plan, const struct arguments *arguments, struct error *error)
{
    *plan = (struct plan){.arguments = arguments, .settings = settings_new(SCOPE_CLUSTER)};
    for (size_t i = 0; i < ARRAY_LENGTH(numeric_options); i++) {
        enum option_id id = numeric_options[i].id;
        plan->numbers[id] = numeric_options[i].fallback;
        if (!arguments_number(arguments, id, numeric_options[i].least, numeric_options[i].most,
                              &plan->numbers[id], error))
            return false;
    }
    for (size_t i = 0; i < arguments->assignment_count; i++) {
        if (!read_assignment(plan, arguments->assignments[i], error))
            return false;
    }
    return read_mode(plan, error) && read_threads(plan, error);
}

void plan_free(struct plan *plan)
{
    settings_free(plan->settings);
}

bool plan_make_manifest(const struct plan *plan, struct manifest *manifest, struct error *error)
{
    *manifest = (struct manifest){
        .groups = plan->numbers[OPTION_GROUPS],
        .replicas = plan->numbers[OPTION_REPLICAS],
        .is_native = plan->is_native,
        .threads = plan->numbers[OPTION_THREADS],
        .port_base = plan->numbers[OPTION_PORT_BASE],
    };
    const int counts[MEMBER_KIND_COUNT] = {
        [MEMBER_SERVER] = manifest->groups * (1 + manifest->replicas),
        [MEMBER_DASHBOARD] = plan->numbers[OPTION_DASHBOARDS],
        [MEMBER_PROXY] = plan->numbers[OPTION_PROXIES],
    };
    if (counts[MEMBER_SERVER] > MANIFEST_MAX_SERVERS)
        return error_set(error, "--groups %d with --replicas %d makes %d servers; the most is %d",
                         manifest->groups, manifest->replicas, counts[MEMBER_SERVER],
                         MANIFEST_MAX_SERVERS);
    for (enum member_kind kind = 0; kind < MEMBER_KIND_COUNT; kind++) {
        for (int i = 0; i < counts[kind]; i++)
            manifest_add(manifest, kind);
    }
    return true;
}

static void print_initial(FILE *stream, const struct plan *plan, const struct manifest *manifest)
{
    fputs("# Written by keyway up, which removes it once the topology has been created.", stream);
    for (int i = 0; i < manifest_count(manifest, MEMBER_SERVER); i++) {
        if (i % (1 + manifest->replicas) == 0)
            fprintf(stream, "\n%s", setting_name(SETTING_INITIAL_GROUP));
        fprintf(stream, " %s", manifest_address(manifest->members[i].port).text);
    }
    fputc('\n', stream);
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (!plan->assigned[id])
            continue;
        char *value = words_quote(slice_of(settings_text(plan->settings, id)));
        fprintf(stream, "%s %s %s\n", setting_name(SETTING_INITIAL_SETTING), setting_name(id),
                value);
        free(value);
    }
}

bool plan_write(const struct plan *plan, const struct manifest *manifest,
                const struct directory *directory, struct error *error)
{
    char *text;
    size_t length;
    FILE *stream = memory_require(open_memstream(&text, &length));
    print_initial(stream, plan, manifest);
    bool printed = store_choice_print(stream, directory, error);
    fclose(stream);
    bool written =
        printed && atomic_file_write(directory_path(directory, DIRECTORY_INITIAL).text,
                                     (struct slice){memory_require(text), length}, error);
    free(text);
    return written && directory_write_manifest(directory, manifest, error);
}

bool plan_check_manifest(const struct plan *plan, const struct manifest *manifest,
                         struct error *error)
{
    const struct {
        enum option_id id;
        int value;
    } stored[] = {
        {OPTION_GROUPS, manifest->groups},
        {OPTION_REPLICAS, manifest->replicas},
        {OPTION_PROXIES, manifest_count(manifest, MEMBER_PROXY)},
        {OPTION_DASHBOARDS, manifest_count(manifest, MEMBER_DASHBOARD)},
        {OPTION_THREADS, manifest->threads},
        {OPTION_PORT_BASE, manifest->port_base},
    };
    for (size_t i = 0; i < ARRAY_LENGTH(stored); i++) {
        enum option_id id = stored[i].id;
        if (!plan->arguments->options[id] || plan->numbers[id] == stored[i].value)
            continue;
        if (stored[i].value || id == OPTION_REPLICAS)
            error_format(error, "%d", stored[i].value);
        else
            error_format(error, "the default");
        return error_set(error,
                         "--%s %d contradicts the cluster in %s, which has %s; leave the option "
                         "out, or use another directory",
                         arguments_option_name(id), plan->numbers[id],
                         plan->arguments->options[OPTION_DIR], error->text);
    }
    return true;
}

bool plan_check_settings(const struct plan *plan, const struct settings *stored,
                         struct error *error)
{
    for (enum setting_id id = 0; id < SETTING_COUNT; id++) {
        if (plan->assigned[id] &&
            strcmp(settings_text(plan->settings, id), settings_text(stored, id)) != 0)
            return error_set(error,
                             "--set %s contradicts the cluster in %s, which has another value; "
                             "leave the option out, then use keyway config set",
                             setting_name(id), plan->arguments->options[OPTION_DIR]);
    }
    return true;
}

bool plan_check_mode(const struct plan *plan, bool is_native, struct error *error)
{
    const char *const *options = plan->arguments->options;
    return !options[OPTION_MODE] || plan->is_native == is_native ||
           error_set(error,
                     "--mode %s contradicts the cluster in %s, which has the other mode; leave the "
                     "option out, then use keyway mode",
                     options[OPTION_MODE], options[OPTION_DIR]);
}
