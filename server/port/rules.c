/* Gathers the rules for commands, and has those for commands that are only passed on. */
#include "server/port/order.h"

#include "server/port/admin.h"
#include "server/port/blockage.h"
#include "server/port/callers.h"
#include "server/port/default_user.h"
#include "server/port/greeting.h"
#include "server/port/invalidations.h"
#include "server/port/messaging.h"
#include "server/port/multi.h"
#include "server/port/one_database.h"
#include "server/port/self_report.h"
#include "server/port/splice.h"
#include "server/port/strays.h"
#include "server/port/witness.h"

static const struct rule passing_rules[] = {
    {"debug", NULL, RULE_SERVER | RULE_LINE, NULL}, /* it may answer with a push */
    {"function|kill", NULL, RULE_SERVER | RULE_SIDE | RULE_ALONE, NULL},
    {"function|stats", NULL, RULE_SERVER | RULE_SIDE | RULE_ALONE, NULL},
    {"lolwut", NULL, RULE_SERVER, NULL},
    {"pfcount", NULL, RULE_READS | RULE_WRITES, NULL}, /* it stores what it has counted */
    {"script|kill", NULL, RULE_SERVER | RULE_SIDE | RULE_ALONE, NULL},
    {NULL, NULL, 0, NULL},
};

unsigned rules_default_flags(const struct command *command)
{
    bool is_script = command->flags & COMMAND_RAW_ERRORS && command->route == ROUTE_KEYS;
    if (command->flags & COMMAND_READONLY)
        return RULE_READS;
    if (command->flags & COMMAND_WRITE || is_script)
        return RULE_READS | RULE_WRITES;
    return RULE_SERVER;
}

static bool covers(const struct rule *rule, const struct command *command)
{
    size_t length = strlen(rule->name);
    return strncmp(command->name, rule->name, length) == 0 &&
           (command->name[length] == '\0' || command->name[length] == '|');
}

static struct rule rule_for(const struct command *command)
{
    static const struct rule *const lists[] = {
        passing_rules,      admin_rules,     blockage_rules, callers_rules,      greeting_rules,
        invalidation_rules, messaging_rules, multi_rules,    one_database_rules, self_report_rules,
        splice_rules,       stray_rules,     witness_rules,  default_user_rules};
    for (size_t index = 0; index < ARRAY_LENGTH(lists); index++)
        for (const struct rule *rule = lists[index]; rule->name; rule++)
            if (covers(rule, command))
                return *rule;
    return (struct rule){command->name, NULL, rules_default_flags(command),
                         command->flags & COMMAND_BLOCKING ? blockage_adjust : NULL};
}

struct rule *rules_new(void)
{
    struct rule *rules = memory_new(command_count(), sizeof(*rules));
    for (size_t index = 0; index < command_count(); index++)
        rules[index] = rule_for(command_at(index));
    return rules;
}
