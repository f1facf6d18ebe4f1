/* The cluster that the options of `up` ask for, and whether a stored cluster agrees with them. */
#pragma once

#include "dashboard/cli/arguments.h"
#include "dashboard/cli/local/directory.h"

struct plan {
    const struct arguments *arguments;
    int numbers[OPTION_COUNT];    /* of the numeric options, with defaults for those not given */
    struct settings *settings;    /* the cluster-wide ones */
    bool assigned[SETTING_COUNT]; /* by --set */
    bool is_native;
};

/* Checks each option. Call plan_free() whatever the result. */
bool plan_read(struct plan *plan, const struct arguments *arguments, struct error *error);
void plan_free(struct plan *plan);

/* For a new cluster. */
bool plan_make_manifest(const struct plan *plan, struct manifest *manifest, struct error *error);

/* Writes the file from which a dashboard creates the topology, then the manifest. */
bool plan_write(const struct plan *plan, const struct manifest *manifest,
                const struct directory *directory, struct error *error);

/* These refuse an option that was given and differs from what is stored. */
bool plan_check_manifest(const struct plan *plan, const struct manifest *manifest,
                         struct error *error);
bool plan_check_settings(const struct plan *plan, const struct settings *stored,
                         struct error *error);
bool plan_check_mode(const struct plan *plan, bool is_native, struct error *error);
