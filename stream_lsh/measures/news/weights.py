"""What each feature adds to the log odds. `python -m benchmarks.news_weights` fits these, and prints them."""

from stream_lsh.measures.news.features import Novelty, Sameness

SAMENESS = Sameness(
    bias=-4.5,
    verbatim=6.1,
    related=2.4,
    noise=8.6,
    headline=5.6,
    headline_on_other_body=-5.4,
    address=5.9,
    address_on_other_body=-6.2,
    two_sources=12.7,
    on_titles=1.8,
    off_titles=-6.1,
    title_values=-4.9,
    changed_values=-4.8,
    changed_names=-5.1,
    own_openings=-2.1,
    late_in_longer=-8.6,
    phrase=-5.1,
    other_day=-5.3,
    changed_on_other_day=0.0,
    figures_on_other_day=-6.8,
    listed_apart_and_retitled=-8.2,
    listed_apart_on_other_day=-7.1,
)
NOVELTY = Novelty(
    bias=-3.9,
    added_by_one_source=4.2,
    added_sentence=3.0,
    new_in_edits=0.0,
    lone_edit=6.5,
    short_and_reworded=0.0,
    short_and_shortened=0.9,
    changed_names=0.4,
    title_edit=0.0,
    new_prefix=5.8,
    new_title=2.9,
    noise=-3.9,
    other_site_same_address=-1.1,
)
