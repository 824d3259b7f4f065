# shellcheck shell=bash
# Completion for sepfilterd, sepfilter-cli and sepfilter-entropy. Flags, their values and commands
# are read from --help, and the names of filters from the daemon.

# Offers the lines of standard input that start with $cur. They are quoted, and never pass through
# compgen, which would run a command in a filter's name.
_sepfilter_offer() {
    local line
    while IFS= read -r line; do
        [[ $line == "$cur"* ]] && printf -v line %q "$line" && COMPREPLY+=("$line")
    done
}

# Prints what $help shows after a flag or a command: "FILE" for "--config FILE".
_sepfilter_arguments() {
    awk -v name="$1" '{
        split(substr($0, 3), column, /  +/)
        n = split(column[1] == "" ? column[2] : column[1], word, /,? /)
        named = word[2] ~ /^--/ ? 2 : 1
        if (/^  / && (word[1] == name || word[named] == name)) {
            for (i = named + 1; i <= n; i++)
                print word[i]
            exit
        }
    }' <<<"$help"
}

# Completes a value of the kind that --help names.
_sepfilter_value() {
    case $1 in
    [[:lower:]]*'|'*) _sepfilter_offer < <(tr '|' '\n' <<<"$1") ;;
    WHEN) _sepfilter_value 'always|everysec|no' ;;
    DIR) _filedir -d ;;
    GROUP) _sepfilter_offer < <(compgen -g) ;;
    *FILE* | LIST | *PATH* | *.sepf*) cur=${cur#*=} && _filedir ;;
    *FILTER* | FROM | TO | TARGET | SOURCE)
        if [[ " ${words[*]} " == *" --offline "* ]]; then
            _filedir sepf
        elif [[ " ${words[*]} " =~ \ (-[a-zA-Z]*f|--file)\  ]]; then
            _filedir
        else
            _sepfilter_offer < <(timeout 1 "$program" "${server[@]}" list 2>/dev/null |
                awk '{ print $2 }')
        fi
        ;;
    esac
}

_sepfilter() {
    local cur prev words cword program=$1 help i kind kinds server=() operands=()
    _init_completion -n =: || return
    __expand_tilde_by_ref program
    help=$("$program" --help 2>/dev/null)

    for ((i = 1; i < cword; i++)); do
        case ${words[i]} in
        -s | --server) server=(-s "${words[++i]}") ;;
        -?*) [[ $(_sepfilter_arguments "${words[i]}") ]] && ((i++)) ;;
        *) operands+=("${words[i]}") ;;
        esac
    done

    if ((i > cword)); then
        _sepfilter_value "$(_sepfilter_arguments "$prev")"
    elif [[ $cur == -* ]]; then
        [[ ${operands[0]-} && $program == *-cli ]] &&
            help=$("$program" "${operands[0]}" --help 2>/dev/null)
        _sepfilter_offer < <(sed -nE 's/^ +(-[a-zA-Z], )?(--[a-z-]+).*/\2/p' <<<"$help")
    elif [[ $program == *-entropy ]]; then
        _filedir
    elif ((${#operands[@]} == 0)); then
        _sepfilter_offer < <(sed -nE '/^Commands/,/^$/s/^  ([a-z-]+).*/\1/p' <<<"$help")
    else
        mapfile -t kinds < <(_sepfilter_arguments "${operands[0]}" | sed '/^-/,+1d; /^\[-/d')
        kind=${kinds[${#operands[@]} - 1]-}
        [[ ! $kind && ${kinds[*]} == *FILE...* ]] && kind=FILE
        _sepfilter_value "$kind"
    fi
}

complete -F _sepfilter sepfilterd sepfilter-cli sepfilter-entropy
