# shellcheck shell=bash
# What the tests of the packages share. scripts/test-package runs each as root, in a folder and a
# network of its own that has nothing but loopback, so fixed ports are free.

repository=$(realpath "$(dirname "$0")/../..")
site=http://127.0.0.1:8080
idp=http://127.0.0.1:8081
idp_metadata=$idp/saml2/idp/metadata.php
servers=()

fail() {
    echo "FAILED: $*" >&2
    exit 1
}

eventually() {
    for _ in {1..600}; do
        if "$@" >/dev/null 2>&1; then return; fi
        sleep 0.1
    done
    fail "gave up waiting for: $*"
}

not() {
    ! "$@"
}

on_loopback() {
    sed "s#https://idp.example.com/metadata#$idp_metadata#; s#https://app.example.com#$site#; s#//app:#//127.0.0.1:#"
}

# The block of commands that starts with these words.
from_manual() {
    sed -n "/^$1/,/^\`\`\`/p" "$repository/docs/guides/install.md" | sed '$d; s/^sudo //' | on_loopback
}

in_background() {
    "$@" >>servers.log 2>&1 &
    servers+=($!)
}

stop_servers() {
    kill "${servers[@]}" 2>/dev/null || true
    wait
}

start_idp_and_application() {
    ip link set lo up
    in_background "$repository/scripts/servers/simplesamlphp" 8081 idp sp.xml
    mkdir application
    echo "The application" >application/index.html
    in_background php -S 127.0.0.1:3000 -t application
    eventually browse "$idp_metadata"
}

browse() {
    curl --fail --silent --show-error --location --noproxy '*' --cookie jar --cookie-jar jar "$@"
}

# Posts the hidden fields of the form on standard input.
submit() {
    local field fields=()
    while read -r field; do
        fields+=(--data-urlencode "${field//&amp;/\&}")
    done < <(grep -oP 'type="hidden" name="\K[^"]*" value="[^"]*' | sed 's/" value="/=/')
    browse "${fields[@]}" "$@"
}

sign_in() {
    rm -f jar
    browse $site/saml2/metadata/idp >sp.xml
    ! is_signed_in || fail "the application is open to anyone"
    browse --header 'Accept: text/html' $site/ >login.html
    submit --data 'username=alice&password=alice' $idp/module.php/core/loginuserpass.php <login.html >post.html
    submit $site/login/saml2/sso/idp <post.html >/dev/null
    is_signed_in || fail "the login did not lead to the application"
}

is_signed_in() {
    [[ $(browse $site/ 2>&1) == "The application" ]]
}
