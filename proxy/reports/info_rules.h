/* Says how each field of INFO is made from the values that several servers give for it. The table
 * is constant, so any thread may read it. */
#pragma once

#include "common/slice.h"

enum info_method {
    INFO_FIRST, /* the first group's, which is at least true of one server */
    INFO_SUM,
    INFO_MEAN,
    INFO_HIGHEST,
    INFO_LOWEST,
    INFO_OLDEST_VERSION,
    INFO_LIMIT,   /* a sum, but 0, which is no limit, if that is any server's */
    INFO_UNUSUAL, /* the first that is not `operands[0]`, if there is one */
    INFO_HUMAN,   /* the field of this name without "_human", with a unit */
    /* The fields `operands[0] / operands[1]`, with `operands[2]`, if any, taken off the divisor. */
    INFO_RATIO,
    INFO_PERCENTAGE,
    INFO_WEIGHTED, /* a mean, weighted by the field `operands[0]` */
    INFO_PARTS,    /* "name=value,...", whose parts have the rules of the section `operands[0]` */
    INFO_OMITTED,
};

struct info_rule {
    const char *pattern; /* a name, which may begin or end with '*' */
    enum info_method method;
    const char *operands[3];
};

/* The rules of the section that has this title, in any letter case; NULL if it has none. */
const struct info_rule *info_rules_of(struct slice title);

/* There is a rule for any name, and `rules` may be NULL. */
const struct info_rule *info_rule_for(const struct info_rule *rules, struct slice name);
