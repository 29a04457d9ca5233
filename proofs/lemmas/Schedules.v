(** The consistent executions are those of the complete schedules. *)

From TSO Require Export Times OrdersCorrect.

Section Schedules.
  Variables (sys : system) (G : list op).

  Definition scheduled (D : list op) := admissible (may_take_effect sys) G D = true.

  Definition source_after (past : list op) (e : op) :=
    forwarded (latest past) (overtaken (remaining G past) e) e.

  Definition execution_of (D : list op) := {|
    source e := source_after (past_of D e) e;
    co w1 w2 := rivals G w1 w2 ∧ time D w1 < time D w2
  |}.

  Lemma in_overtaken past e e' :
    In e' (overtaken (remaining G past) e) ↔ In e' G ∧ ¬ In e' past ∧ po e' e.
  Proof. unfold overtaken. rewrite filter_In, in_remaining, precedes_true. tauto. Qed.

  Lemma may_take_effect_true past rest e :
    may_take_effect sys past rest e = true ↔ may_perform sys (latest past) (overtaken rest e) e.
  Proof.
    unfold may_take_effect, may_perform.
    rewrite andb_true_iff, forallb_forall, implies_true, eqb_true.
    now setoid_rewrite negb_true_iff.
  Qed.

  Lemma scheduled_cons e past : scheduled (e :: past) ↔
    scheduled past ∧ In e G ∧ ¬ In e past ∧
    may_perform sys (latest past) (overtaken (remaining G past) e) e.
  Proof. unfold scheduled. now rewrite admitted_cons, may_take_effect_true. Qed.

  Lemma scheduled_once D : scheduled D → NoDup D.
  Proof. now intros ?%admitted_iff. Qed.

  Lemma scheduled_listed D : scheduled D → incl D G.
  Proof. now intros ?%admitted_iff. Qed.

  Lemma scheduled_ppo D e1 e2 :
    scheduled D → In e2 D → ppo sys G e1 e2 → In e1 D ∧ time D e1 < time D e2.
  Proof.
    intros ok (newer & past & split)%in_split (? & _ & ? & kept).
    apply (in_past e1 (scheduled_once D ok) split). subst D.
    apply admitted_older, scheduled_cons in ok as (_ & _ & _ & free & _).
    destruct (in_dec eq_dec e1 past); trivial.
    rewrite free in kept; [easy | now apply in_overtaken].
  Qed.

  Lemma remaining_in_order past : in_program_order G → in_program_order (remaining G past).
  Proof. intros. induction past; trivial. now apply order_filter. Qed.

  Hypotheses (ordered : in_program_order G) (coherent : coherent_table (ordering sys)).

  Lemma source_after_newest {D newer r past} :
    linearises (ppo sys G) G D → D = newer ++ r :: past →
      newest_seen G (time D) r (source_after past r).
  Proof.
    intros [once all kept] split.
    assert (∀ w, In w past ↔ In w G ∧ time D w < time D r) as old
      by (intro; now rewrite <- all, (in_past w once split)).
    assert (∀ w, sees G (time D) r w → writes_at (target r) w = true ∧
                   (In w past ∨ In w (rev (overtaken (remaining G past) r)))) as where_.
    { intros w [(? & ? & ?) seen]. rewrite writes_at_true, <- in_rev, in_overtaken.
      specialize (old w). destruct (in_dec eq_dec w past); tauto. }
    unfold source_after, forwarded, latest. destruct (find _ (rev _)) as [w|] eqn:buffered.
    - pose proof (find_some _ _ buffered) as [(? & new & ?)%in_rev%in_overtaken []%writes_at_true].
      split; [repeat split; auto|]. intros w' seen. pose proof seen as [(? & ? & ?) _].
      destruct (where_ w' seen) as [write [?%old|waiting]]; [rewrite old in new; intuition lia|].
      pose proof waiting as (_ & _ & ?)%in_rev%in_overtaken.
      apply find_split in buffered as (front & back & halves & _ & none). rewrite halves in waiting.
      apply in_app_or in waiting as [?%none|[<-|older]]; [congruence | lia|].
      apply Nat.lt_le_incl, kept; trivial. do 2 (split; trivial).
      split; [|apply keeps_same_target; unfold accessing; auto; congruence].
      pose proof (order_filter (λ e, precedes e r) _ (remaining_in_order past ordered)) as sorted.
      apply (f_equal (@rev op)) in halves. unfold overtaken in halves.
      rewrite rev_involutive, rev_app_distr in halves. simpl in halves.
      rewrite halves, <- app_assoc in sorted.
      apply (proj1 (order_split sorted)); [now apply -> in_rev | unfold po in *; lia].
    - assert (∀ w, sees G (time D) r w → writes_at (target r) w = true ∧ In w past) as in_memory.
      { intros w [write [|?%(find_none _ _ buffered)]]%where_; [auto | congruence]. }
      destruct (find _ past) as [w|] eqn:found.
      + pose proof (find_some _ _ found) as [[]%old []%writes_at_true].
        split; [repeat split; auto|]. intros w' []%in_memory.
        apply (find_newest (newer := newer ++ [r]) (older := past) (f := writes_at (target r)));
          trivial. now rewrite <- app_assoc.
      + intros w [? ?%(find_none _ _ found)]%in_memory. congruence.
  Qed.

  Lemma complete_linearises D : scheduled D → incl G D → linearises (ppo sys G) G D.
  Proof.
    intros ok all. split; [now apply scheduled_once | split; [now apply scheduled_listed | auto] |].
    intros e1 e2 _ ?%all ?. now apply scheduled_ppo.
  Qed.

  (** [X] reads as the schedule [D] does, and its writes are in that order. *)
  Definition explains (D : list op) (X : execution) :=
    (∀ newer r past, D = newer ++ r :: past → reading r = true → source X r = source_after past r) ∧
    (∀ w1 w2, co X w1 w2 ↔ rivals G w1 w2 ∧ time D w1 < time D w2).

  Lemma explains_own D : NoDup D → explains D (execution_of D).
  Proof.
    intros once. split; [|easy]. intros newer r past split _. simpl.
    now rewrite (past_of_split once split).
  Qed.

  Lemma times_of_schedule D X :
    scheduled D → incl G D → explains D X → coherent_times sys G (time D) X.
  Proof.
    intros ok all [sources by_time]. pose proof (complete_linearises D ok all) as linear.
    split; trivial.
    - intros e1 e2 ?%all _ _ _. now apply time_injective.
    - intros e w ? ? (? & ? & ?) ?. apply linear; trivial. repeat (split; [assumption|]).
      now apply keeps_same_target.
    - intros r (newer & past & split)%all%in_split read. rewrite (sources _ _ _ split read).
      exact (source_after_newest linear split).
    - intros r (newer & past & split)%all%in_split read. rewrite (sources _ _ _ split read).
      subst D.
      apply admitted_older, scheduled_cons in ok as (_ & _ & _ & _ & value). auto.
  Qed.

  Lemma ob_of_schedule D X : scheduled D → incl G D → explains D X →
    ∀ e1 e2, ob sys G X e1 e2 → time D e1 < time D e2.
  Proof.
    intros ok all explained. apply ob_by_times; auto using times_of_schedule.
    intros e1 e2 edge. apply scheduled_ppo; trivial. apply all, edge.
  Qed.

  Lemma consistent_of_schedule D X : scheduled D → incl G D → explains D X → consistent sys G X.
  Proof.
    intros ok all explained.
    apply (consistent_by_times sys G (time D)); auto using times_of_schedule.
    now apply (acyclic_timed _ (time D)), ob_of_schedule.
  Qed.

  Lemma schedule_of_order D X :
    consistent sys G X → linearises (ob sys G X) G D → scheduled D ∧ explains D X.
  Proof.
    intros valid [once all follows].
    assert (linearises (ppo sys G) G D) as linear.
    { split; trivial. intros. apply follows; trivial. now left. }
    assert (coherent_times sys G (time D) X) as timed.
    { apply times_of_consistent; trivial; [intros e1 e2 ?%all; now apply time_injective|].
      intros e1 e2 edge. destruct (ob_listed _ _ valid _ _ edge). auto. }
    assert (∀ newer r past, D = newer ++ r :: past → In r G) as listed
      by (intros ? r ? ->; apply all, in_elt).
    assert (explains D X) as explained.
    { split; [|apply timed]. intros newer r past split read.
      apply (newest_unique sys G _ timed r); [apply timed; eauto|].
      exact (source_after_newest linear split). }
    split; trivial. apply admitted_iff. split; trivial. split; [intro; apply all|].
    intros newer e past split. specialize (listed _ _ _ split). apply may_take_effect_true. split.
    - intros e' (? & new & ?)%in_overtaken. apply not_true_is_false. intros kept.
      apply new, (in_past e' once split). split; [now apply all | now apply linear].
    - intros read. fold (source_after past e). rewrite <- (proj1 explained _ _ _ split read).
      now apply timed.
  Qed.

  Lemma schedule_of_consistent X : consistent sys G X → ∃ D, scheduled D ∧ incl G D ∧ explains D X.
  Proof.
    intros valid.
    destruct (topological_sort (ob sys G X) G (ob_decidable _ _ valid)) as [D linear];
      [apply valid|].
    destruct (schedule_of_order D X valid linear). exists D. split; trivial. split; trivial.
    intro. apply linear.
  Qed.

  Lemma latest_origin D a : incl D G → is_origin G a (latest D a).
  Proof. intros listed w [?%listed ?%writes_at_true]%find_some. now split. Qed.

  (** What nothing overwrites is the latest write of the schedule. *)
  Lemma final_is_latest D X a s : scheduled D → incl G D → explains D X →
    (is_origin G a s ∧ (∀ w, ¬ overwrites G X a s w) ↔ s = latest D a).
  Proof.
    intros ok all explained. pose proof (times_of_schedule D X ok all explained) as timed.
    pose proof (latest_origin D a (scheduled_listed D ok)) as origin.
    assert (∀ w, write_to G a w → ∃ last, latest D a = Some last ∧ time D w ≤ time D last)
      as newest.
    { intros w [?%all write%writes_at_true]. destruct (latest D a) as [last|] eqn:found.
      - exists last. split; trivial.
        now apply (find_newest (newer := []) (scheduled_once D ok) eq_refl found).
      - now rewrite (find_none _ _ found) in write. }
    split.
    - intros [from final]. setoid_rewrite (overwrites_by_time _ _ _ timed a s _ from) in final.
      destruct s as [w|].
      + destruct (newest w (from w eq_refl)) as (last & found & ?). rewrite found. f_equal.
        apply (time_injective D); [now apply all, from|].
        enough (¬ time D w < time D last) by lia. intros ?. apply (final last).
        split; [auto | now intros ? [= <-]].
      + destruct (latest D a) as [last|]; trivial. destruct (final last). split; [auto | easy].
    - intros ->. split; trivial.
      intros w [(last & found & ?)%newest later]%(overwrites_by_time _ _ _ timed); trivial.
      specialize (later last found). lia.
  Qed.
End Schedules.
