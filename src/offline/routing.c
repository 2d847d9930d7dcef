#include "outfeed/offline/routing.h"

#include "outfeed/base/md5.h"
#include "outfeed/inn/inn.h"
#include "outfeed/inn/pattern.h"
#include "outfeed/spool/article.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define JUNK_GROUP "junk"
#define MERGED_GROUP "to"

static const struct {
    const char *name, *words;
} omissions[OMISSIONS] = {
    [OMITTED_NOT] = {"", ""},
    [OMITTED_FOR_GROUPS] = {"groups", "for being in no group that the entry takes"},
    [OMITTED_FOR_POISON] = {"poison", "for being in a group that the entry has with @"},
    [OMITTED_FOR_DISTRIBUTION] = {"distribution", "for their Distribution"},
    [OMITTED_FOR_SIZE] = {"size", "for their size"},
    [OMITTED_FOR_PATH] = {"path", "for a site in their Path, or its length"},
    [OMITTED_FOR_CROSSPOSTING] = {"crossposting", "for the number of their groups or followups"},
    [OMITTED_FOR_CHECKS] = {"checks", "by the entry's A flag"},
    [OMITTED_FOR_ORIGINATOR] = {"originator", "by the entry's O flag"},
    [OMITTED_FOR_HASH] = {"hash", "by the entry's Q flag"},
    [OMITTED_IN_DOUBT] = {"doubt", "for a rule that cannot be judged afterwards"},
    [OMITTED_BY_OPTION] = {"option", "by --groups"},
};

const char *omission_name(enum omission omission)
{
    return omissions[omission].name;
}

const char *omission_words(enum omission omission)
{
    return omissions[omission].words;
}

struct trial {
    const struct subscription *subscription;
    const char *site;
    const struct active *active;
    struct span bytes, head;
    struct span filed; /* the words of Xref, behind the server's name */
    struct span control;

    /* What its groups come to. */
    int64_t group_count;
    bool is_wanted, is_poisoned, has_unknown_group, is_filed_as_control;
};

static struct span header(const struct trial *trial, const char *name)
{
    return article_whole_header(trial->head, name);
}

/* Takes the next run of bytes that are no separators off `rest`. Empty when none is left. */
static struct span next_item(struct span *rest, const char *separators)
{
    size_t start = 0;
    while (start < rest->length && strchr(separators, rest->data[start]) != NULL)
        start++;
    size_t end = start;
    while (end < rest->length && strchr(separators, rest->data[end]) == NULL)
        end++;
    struct span item = {rest->data + start, end - start};
    *rest = span_after(*rest, end);
    return item;
}

static struct span next_group(struct span *rest)
{
    struct span item = next_item(rest, ", \t\r\n");
    return span_cut(&item, ':');
}

/* ---- Groups ---- */

/* An article with no Xref was not stored by innd, and counts as filed in all its groups. */
static bool is_filed_in(const struct trial *trial, const char *name)
{
    for (struct span rest = trial->filed, group; (group = next_group(&rest)).length > 0;) {
        if (span_is(group, name))
            return true;
    }
    return trial->filed.length == 0;
}

/* `group` is NULL for one that has been removed since, and may or may not have been moderated. */
static bool suits_moderation(const struct subscription *subscription, const struct group *group)
{
    if (group == NULL)
        return !subscription->only_moderated && !subscription->only_unmoderated;
    return group->status == 'm' ? !subscription->only_unmoderated : !subscription->only_moderated;
}

/* The active file may have changed since. A group that was made later is missing from Xref, and so
 * is one that incoming.conf does not let the article's feeder send. */
static bool was_accepted_for(const struct trial *trial, const char *name, const struct group *group)
{
    if (trial->control.length > 0 && trial->filed.length > 0)
        return group != NULL && group->status != 'x';
    return is_filed_in(trial, name) ||
           (group != NULL &&
            (group->status == 'j' || (group->alias != NULL && is_filed_in(trial, group->alias))));
}

static bool is_command(const struct trial *trial, const char *command)
{
    struct span rest = trial->control;
    return span_is_nocase(span_word(&rest), command);
}

static bool changes_groups(const struct trial *trial)
{
    return is_command(trial, "newgroup") || is_command(trial, "rmgroup");
}

static void judge_unknown_group(struct trial *trial, const char *name, bool is_wanted)
{
    if ((changes_groups(trial) || is_command(trial, "checkgroups")) &&
        header(trial, "Approved").length > 0) {
        trial->is_wanted |= is_wanted;
    } else {
        trial->has_unknown_group = true;
        trial->is_wanted |= is_wanted && trial->subscription->takes_trash && inn()->wanttrash &&
                            !inn()->verifygroups;
    }
    trial->is_wanted |= inn()->mergetogroups && span_starts(span_of(name), MERGED_GROUP ".") &&
                        strcasecmp(name + strlen(MERGED_GROUP "."), trial->site) == 0;
}

static void judge_group(struct trial *trial, struct span posted_to)
{
    if (trial->control.length > 0)
        span_strip_suffix(&posted_to, ".ctl");
    char *name = memory_substring(posted_to.data, posted_to.length);
    const struct group *group = active_find(trial->active, posted_to);
    enum group_match match = subscription_match(trial->subscription, name);

    trial->is_poisoned |= match == GROUP_POISON;
    if (was_accepted_for(trial, name, group))
        trial->is_wanted |= match == GROUP_WANTED && suits_moderation(trial->subscription, group);
    else if (group == NULL)
        judge_unknown_group(trial, name, match == GROUP_WANTED);
    else
        trial->has_unknown_group |= group->status != 'x';
    free(name);
}

/* An article that innd files under control, junk or "to" also goes to those groups' sites. */
static void judge_filing(struct trial *trial, struct span filed_in)
{
    bool is_control = trial->control.length > 0 && span_starts(filed_in, "control");
    trial->is_filed_as_control |= is_control;
    if (!is_control && !span_is(filed_in, JUNK_GROUP) &&
        !(inn()->mergetogroups && span_is(filed_in, MERGED_GROUP)))
        return;
    char *name = memory_substring(filed_in.data, filed_in.length);
    trial->is_wanted |= subscription_match(trial->subscription, name) == GROUP_WANTED &&
                        suits_moderation(trial->subscription, active_find(trial->active, filed_in));
    free(name);
}

/* With ignorenewsgroups, such a message goes by the group that it names. */
static bool goes_by_argument(const struct trial *trial)
{
    return inn()->ignorenewsgroups && changes_groups(trial);
}

static void judge_groups(struct trial *trial)
{
    for (struct span rest = header(trial, "Newsgroups"), name;
         (name = next_group(&rest)).length > 0;) {
        trial->group_count++;
        if (!goes_by_argument(trial))
            judge_group(trial, name);
    }
    if (goes_by_argument(trial)) {
        struct span rest = trial->control;
        span_word(&rest);
        judge_group(trial, next_group(&rest));
    }
    for (struct span rest = trial->filed, name; (name = next_group(&rest)).length > 0;)
        judge_filing(trial, name);
}

static bool exceeds(int64_t value, int64_t limit)
{
    return limit > 0 && value > limit;
}

static bool is_crossposted_too_widely(const struct trial *trial)
{
    const struct subscription *subscription = trial->subscription;
    if (subscription->max_groups == 0 && subscription->max_followups == 0 &&
        subscription->max_crossposts == 0)
        return false;

    struct span targets = header(trial, "Followup-To"), rest = targets;
    int64_t groups = trial->group_count, followups = targets.length > 0 ? 1 : groups;
    for (size_t i = 0; i < targets.length; i++)
        followups += targets.data[i] == ',';
    if (followups == 1 && span_is_nocase(next_group(&rest), "poster"))
        followups = 0;
    if (goes_by_argument(trial)) {
        groups = 2;
        followups = followups > 0 ? followups : groups;
    }
    return exceeds(groups, subscription->max_groups) ||
           exceeds(followups, subscription->max_followups) ||
           exceeds(groups + followups * followups, subscription->max_crossposts);
}

/* ---- Path and origin ---- */

/* Any byte that cannot be in a host's name ends one, so "a!!b" has three. */
static struct span next_hop(struct span *rest)
{
    while (span_starts(*rest, " ") || span_starts(*rest, "\t"))
        *rest = span_after(*rest, 1);
    size_t length = 0;
    while (length < rest->length &&
           (isalnum((unsigned char)rest->data[length]) || rest->data[length] == '.' ||
            rest->data[length] == '-' || rest->data[length] == '_'))
        length++;
    struct span hop = span_head(*rest, length);
    *rest = span_after(*rest, smaller(length + 1, rest->length));
    return hop;
}

static bool skip_hop(struct span *path, const char *name)
{
    struct span rest = *path;
    bool is_there = name != NULL && span_is_nocase(next_hop(&rest), name) && rest.length > 0;
    if (is_there)
        *path = rest;
    return is_there;
}

/* innd tests the Path as it came, before it adds its own names. It does not add pathhost where
 * nnrpd has, which shows as a ".POSTED" behind it. */
static struct span path_as_received(const struct trial *trial)
{
    struct span path = header(trial, "Path");
    skip_hop(&path, inn()->pathcluster);
    struct span with_host = path;
    if (!skip_hop(&path, inn()->pathhost))
        return path;
    if (span_starts(path, ".POSTED"))
        return with_host;
    skip_hop(&path, inn()->pathalias);
    return path;
}

static bool is_ruled_out_by_path(const struct trial *trial)
{
    const struct subscription *subscription = trial->subscription;
    int64_t hops = 0;
    for (struct span rest = path_as_received(trial); rest.length > 0; hops++) {
        struct span hop = next_hop(&rest);
        if (!subscription->ignores_path && span_is_nocase(hop, trial->site))
            return true;
        for (size_t i = 0; i < subscription->exclusions.count; i++) {
            if (span_is_nocase(hop, pointers_at(&subscription->exclusions, i)))
                return true;
        }
    }
    return exceeds(hops, subscription->max_hops);
}

static struct span skip_comments(struct span text)
{
    int depth = 0;
    for (; text.length > 0; text = span_after(text, 1)) {
        char c = text.data[0];
        if (depth == 0 && c != '(' && !isspace((unsigned char)c))
            break;
        depth += (c == '(') - (c == ')');
        if (c == '\\' && text.length > 1)
            text = span_after(text, 1);
    }
    return text;
}

static bool suits_originator(const struct trial *trial)
{
    const struct ring *patterns = &trial->subscription->originators;
    if (patterns->count == 0)
        return true;
    struct span info = header(trial, "Injection-Info"), trace = header(trial, "X-Trace");
    if (info.length == 0 && trace.length == 0)
        return trial->subscription->takes_no_origin;
    if (info.length == 0 && memchr(trace.data, ' ', trace.length) == NULL)
        return false;

    struct span rest = skip_comments(info),
                word = info.length > 0 ? next_item(&rest, "; \t\r") : span_cut(&trace, ' ');
    char *origin = memory_substring(word.data, word.length);
    bool is_wanted = false, is_poison = word.length == 0;
    for (size_t i = 0; i < patterns->count; i++) {
        const char *pattern = pointers_at(patterns, i);
        if (pattern_matches(pattern + (pattern[0] == '@'), origin))
            *(pattern[0] == '@' ? &is_poison : &is_wanted) = true;
    }
    free(origin);
    return is_wanted && !is_poison;
}

/* ---- The other rules ---- */

/* innd minds the case of the first letter, and of no other. */
static bool wants_distribution(const struct ring *list, struct span name)
{
    bool has_exclusion = false;
    for (size_t i = 0; i < list->count; i++) {
        const char *listed = pointers_at(list, i);
        bool excludes = listed[0] == '!';
        has_exclusion |= excludes;
        if (listed[excludes] == name.data[0] && span_is_nocase(name, listed + excludes))
            return !excludes;
    }
    return has_exclusion;
}

static bool suits_distribution(const struct trial *trial)
{
    const struct subscription *subscription = trial->subscription;
    if (subscription->distributions.count == 0 && !subscription->needs_distribution)
        return true;

    bool has_any = false;
    for (struct span rest = header(trial, "Distribution"), name;
         (name = next_item(&rest, ", \t")).length > 0; has_any = true) {
        if (subscription->distributions.count == 0 ||
            wants_distribution(&subscription->distributions, name))
            return true;
    }
    return !has_any && !subscription->needs_distribution;
}

/* innd counts CRLF, but neither the closing line nor a doubled dot. It does count the one that
 * starts the body, and before 2.7.2 those in the head. */
static bool suits_size(const struct trial *trial)
{
    if (trial->subscription->max_size == 0 && trial->subscription->min_size == 0)
        return true;

    int64_t size = (int64_t)trial->bytes.length - (int64_t)strlen(".\r\n");
    const char *end = trial->bytes.data + max64(size, 0);
    for (const char *at = trial->head.data + (inn_is_before("2.7.2") ? trial->head.length + 1 : 0);
         at < end && (at = memmem(at, (size_t)(end - at), "\r\n.", 3)) != NULL; at += 3)
        size -= at != trial->head.data + trial->head.length;
    return !exceeds(size, trial->subscription->max_size) && size >= trial->subscription->min_size;
}

static uint32_t hash_of(struct span id, const struct hash_range *range)
{
    unsigned char digest[MD5_SIZE];
    uint32_t hash = 0;
    if (range->is_quick) {
        for (size_t i = 0; i < id.length; i++)
            hash += (unsigned char)id.data[i];
        return hash;
    }
    md5_digest(id, digest);
    for (int64_t i = 0; i < 4; i++)
        hash = hash << 8 | digest[MD5_SIZE - 4 - range->offset + i];
    return hash;
}

static bool suits_hash(const struct trial *trial)
{
    const struct ring *ranges = &trial->subscription->hash_ranges;
    for (size_t i = 0; i < ranges->count; i++) {
        const struct hash_range *range = ring_at(ranges, i, sizeof *range);
        int64_t share =
            hash_of(article_header(trial->head, "Message-ID"), range) % range->divisor + 1;
        if (share >= range->first && share <= range->last)
            return true;
    }
    return ranges->count == 0;
}

static bool innd_writes_overview(void)
{
    return inn()->enableoverview && !inn()->useoverchan;
}

static bool passes_checks(const struct trial *trial)
{
    const struct subscription *subscription = trial->subscription;
    return !(subscription->no_control && trial->is_filed_as_control) &&
           !(subscription->only_control && trial->control.length == 0) &&
           !(subscription->needs_all_groups && trial->has_unknown_group) &&
           !(subscription->needs_overview && !innd_writes_overview());
}

const char *routing_doubt(const struct subscription *subscription)
{
    if (subscription->no_filtered && inn()->dontrejectfiltered)
        return "Af cannot be judged afterwards: nothing records which articles a filter has "
               "rejected";
    if (subscription->needs_overview && innd_writes_overview() && inn()->ovgrouppat != NULL)
        return "Ao cannot be judged afterwards while ovgrouppat is set";
    return NULL;
}

enum omission routing_judge(const struct subscription *subscription, const char *site,
                            const struct active *active, struct span bytes)
{
    struct trial trial = {subscription, site, active, bytes,
                          span_head(bytes, article_head_size(bytes))};
    trial.control = header(&trial, "Control");
    trial.filed = header(&trial, "Xref");
    span_word(&trial.filed);
    judge_groups(&trial);

    if (trial.is_poisoned)
        return OMITTED_FOR_POISON;
    if (!trial.is_wanted)
        return OMITTED_FOR_GROUPS;
    if (!passes_checks(&trial))
        return OMITTED_FOR_CHECKS;
    if (!suits_distribution(&trial))
        return OMITTED_FOR_DISTRIBUTION;
    if (!suits_size(&trial))
        return OMITTED_FOR_SIZE;
    if (is_ruled_out_by_path(&trial))
        return OMITTED_FOR_PATH;
    if (is_crossposted_too_widely(&trial))
        return OMITTED_FOR_CROSSPOSTING;
    if (!suits_originator(&trial))
        return OMITTED_FOR_ORIGINATOR;
    if (!suits_hash(&trial))
        return OMITTED_FOR_HASH;
    return routing_doubt(subscription) != NULL ? OMITTED_IN_DOUBT : OMITTED_NOT;
}
