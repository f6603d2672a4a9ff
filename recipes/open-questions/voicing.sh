# shellcheck shell=bash disable=SC2154
# The end of run.sh: a hidden pitch as a voicing detector, against SIFT, in noise.

voicing=$data/voicing corpora=(an4) conditions=(clean babble_10dB pink_10dB pink_0dB)

fit voicing
dbnasr data subset "$data/an4/test" -o "$voicing/an4/clean"
if [[ -n ${CORPORA:-} && -d $CORPORA/fda ]]; then
    mkdir -p "$voicing/fda/clean" && corpora+=(fda)
    for file in "$(CDPATH='' cd -- "$CORPORA/fda" && pwd)"/*.wav; do
        echo "$(basename "$file" .wav) $file"
    done >"$voicing/fda/clean/wav.scp"
else
    depart "There is no \`CORPORA/fda\`, so no laryngograph serves as truth for voicing."
fi

for corpus in "${corpora[@]}"; do
    for condition in "${conditions[@]}"; do
        folder=$voicing/$corpus/$condition snr=${condition//[^0-9]/}
        case $condition in
        pink*) dbnasr add-noise "$voicing/$corpus/clean" -o "$folder" --noise pink --snr "$snr" ;;
        babble*) dbnasr add-noise "$voicing/$corpus/clean" -o "$folder" --noise "$train" --snr "$snr" ;;
        esac
        features "$folder" --set streams.rate= --set=streams.tracked.{type=sift,track=true}
        dbnasr infer "$first/voicing.model" "$folder" pitch -o "$folder/pitch.tsv" --lm "$first/bigram.arpa"
    done
done

dbnasr_python "$RECIPE/voicing.py" "$voicing" "${corpora[*]}" "${conditions[*]}" | tee "$voicing/table.md"
{ echo && cat "$RECIPE/voicing.md" && echo && cat "$voicing/table.md"; } >>"$EXP/RESULTS.md"
