"""What each feature adds to the log odds. `python -m benchmarks.news_weights` fits these, and prints them."""

from stream_lsh.measures.news.features import Novelty, Sameness

SAMENESS = Sameness(
    bias=-4.6,
    verbatim=6.1,
    related=2.4,
    noise=8.8,
    headline=4.8,
    headline_on_other_body=-4.2,
    address=6.0,
    address_on_other_body=-6.2,
    two_sources=13.0,
    on_titles=2.2,
    off_titles=-6.2,
    title_values=-4.8,
    changed_values=-6.2,
    changed_names=-4.9,
    own_openings=-1.8,
    late_in_longer=-8.5,
    phrase=-4.9,
    other_day=-5.5,
    changed_on_other_day=-0.5,
    listed_apart_and_retitled=-8.4,
    listed_apart_on_other_day=-6.0,
)
NOVELTY = Novelty(
    bias=-4.0,
    added_by_one_source=2.5,
    added_sentence=4.0,
    new_in_edits=0.0,
    lone_edit=6.6,
    short_and_reworded=0.0,
    short_and_shortened=0.9,
    changed_names=0.5,
    title_edit=0.0,
    new_prefix=5.8,
    new_title=2.9,
    noise=-3.7,
    other_site_same_address=-1.1,
)
