/* Removes the files of the data directory that are no longer needed. Files with other names than
 * ours stay, and a failure is only a warning. */
#include "daemon/persist/state.h"

#include "daemon/base/messages.h"

#include <errno.h>
#include <stdio.h>

static void remove_file(const char *path)
{
    if (sf_fs.unlink(path) != 0 && errno != ENOENT) {
        struct sf_error error;
        sf_error_set_errno(&error, "cannot remove %s", path);
        sf_warn("%s", error.message);
    }
}

/* The drafts to remove: those of the kinds from `first` to `last`. */
struct drafts {
    const char *directory;
    enum sf_file_kind first, last;
};

static enum sf_status remove_draft(void *context, const char *name, struct sf_error *error)
{
    (void)error;
    const struct drafts *drafts = context;
    enum sf_file_kind kind = sf_directory_draft_kind(name);
    if (kind >= drafts->first && kind <= drafts->last) {
        struct sf_path path;
        snprintf(path.text, sizeof path.text, "%s/%s", drafts->directory, name);
        remove_file(path.text);
    }
    return SF_OK;
}

void sf_sweep(const struct sf_persist *persist, uint64_t first_log, struct sf_numbers *snapshots)
{
    const char *directory = persist->settings.directory;
    struct drafts drafts = {directory, SF_FILE_MANIFEST, SF_FILE_SNAPSHOT};
    struct sf_survey survey = {0};
    struct sf_error error;
    if (sf_directory_walk(directory, remove_draft, &drafts, &error) != SF_OK ||
        sf_directory_survey(directory, &survey, &error) != SF_OK)
        sf_warn("old files stay in %s: %s", directory, error.message);

    const struct sf_numbers *found = &survey.files[SF_FILE_LOG];
    for (size_t i = 0; i < found->count; i++)
        if ((found->items[i] < first_log && found->items[i] > persist->snapshots.pinned_log) ||
            found->items[i] > persist->log_state->number)
            remove_file(sf_directory_path(directory, SF_FILE_LOG, found->items[i]).text);

    sf_numbers_sort(snapshots);
    found = &survey.files[SF_FILE_SNAPSHOT];
    for (size_t i = 0; i < found->count; i++)
        if (!sf_numbers_have(snapshots, found->items[i]) &&
            found->items[i] > persist->snapshots.pinned_snapshot)
            remove_file(sf_directory_path(directory, SF_FILE_SNAPSHOT, found->items[i]).text);
    sf_survey_free(&survey);
}

void sf_sweep_copies(const char *directory, struct sf_numbers *wanted)
{
    struct drafts drafts = {directory, SF_FILE_LIST, SF_FILE_LIST};
    struct sf_survey survey = {0};
    sf_directory_walk(directory, remove_draft, &drafts, NULL);
    sf_directory_survey(directory, &survey, NULL);
    sf_numbers_sort(wanted);
    for (enum sf_file_kind kind = SF_FILE_LIST; kind <= SF_FILE_PACE; kind++) {
        const struct sf_numbers *found = &survey.files[kind];
        for (size_t i = 0; i < found->count; i++)
            if (!sf_numbers_have(wanted, found->items[i]))
                remove_file(sf_directory_path(directory, kind, found->items[i]).text);
    }
    sf_survey_free(&survey);
}
