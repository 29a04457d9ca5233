(** Without triangular races, x86-TSO is sequentially consistent. Each load is put off until its
    thread's earlier stores have reached memory. That changes its source only if another thread's
    write comes between, and the first such write completes a triangular race. *)

From TSO Require Export Races TsoTimes.

Section Triangles.
  Variables (sys : system) (G : list op) (t : op → nat) (X : execution).
  Hypotheses (ordered : in_program_order G) (times : tso_times sys G t X).
  Let timed := tso_coherent _ _ _ _ times.

  (** The time, from 1, of the last to take effect of [e] and the accesses before it. *)
  Definition height (e : op) :=
    greatest (λ a, S (t a)) (filter (λ a, (reading a || writing a) && (a == e || precedes a e)) G).

  Lemma height_above a e : In a G → accessing a → a = e ∨ po a e → t a < height e.
  Proof.
    intros. apply (greatest_ge (λ a, S (t a))), filter_In.
    now rewrite andb_true_iff, !orb_true_iff, eqb_true, precedes_true.
  Qed.

  Lemma height_attained e :
    height e = 0 ∨ ∃ a, In a G ∧ accessing a ∧ (a = e ∨ po a e) ∧ height e = S (t a).
  Proof.
    unfold height. edestruct (greatest_attained (λ a, S (t a))) as [|(a & listed & ?)];
      [left; eassumption | right].
    rewrite filter_In, andb_true_iff, !orb_true_iff, eqb_true, precedes_true in listed.
    now exists a.
  Qed.

  Lemma height_rises a b : po a b → height a ≤ height b.
  Proof.
    intros later. destruct (height_attained a) as [|(c & ? & ? & first & ->)]; [lia|].
    apply height_above; trivial. destruct first as [->|]; eauto using op_po_transitive.
  Qed.

  Lemma kept_directly a b : In a G → In b G → accessing a → accessing b → po a b →
    reading a = true ∨ writing b = true → t a < t b.
  Proof.
    intros ? ? ? ? ? kinds. apply (tso_kept _ _ _ _ times); trivial. do 3 (split; trivial).
    clear - kinds.
    unfold overtakes_stores, drains, reading, writing in *.
    destruct kinds; [destruct (kind a) | destruct (kind b)]; auto; discriminate.
  Qed.

  Lemma height_before_write e w : In w G → writing w = true → po e w → height e ≤ t w.
  Proof.
    intros ? ? ?. destruct (height_attained e) as [|(a & ? & ? & first & ->)]; [lia|].
    apply kept_directly; auto; [now right|]. destruct first as [->|]; eauto using op_po_transitive.
  Qed.

  Lemma height_of_write w : In w G → writing w = true → height w = S (t w).
  Proof.
    intros listed write. pose proof (height_above w w listed (or_intror write) (or_introl eq_refl)).
    destruct (height_attained w) as [|(a & ? & ? & [->|] & ?)]; try lia.
    enough (t a < t w) by lia. apply kept_directly; auto. now right.
  Qed.

  Definition delayed (a b : op) := height a < height b ∨ po a b.

  Lemma delayed_sort xs : ∃ D, linearises delayed xs D.
  Proof.
    apply topological_sort; [unfold delayed, decidable, po; lia|].
    apply (acyclic_within _ (λ a b, height a < height b ∨ height a = height b ∧ po a b));
      [|unfold po; lia ..].
    intros a b [|later]; auto. pose proof (height_rises a b later). unfold po in *. lia.
  Qed.

  (** Putting [r] off would take it past [w], which overwrites its source. *)
  Definition overtaken_by (r w : op) := from_read G X r w ∧ S (t w) < height r.

  Section Closed.
    Variables (xs D : list op).
    Hypotheses (sorted : linearises delayed xs D) (listed : incl xs G)
               (po_closed : ∀ a b, In a G → In b xs → po a b → In a xs)
               (reads_closed : ∀ w r, In w G → writing w = true → In r xs → reading r = true →
                                      t w < t r → In w xs)
               (undisturbed : ∀ r w, In r xs → In w xs → ¬ overtaken_by r w).
    Let once := linear_once _ _ _ sorted.
    Let all := linear_all _ _ _ sorted.

    Lemma writes_in_time a b : In a xs → In b xs → writing a = true → writing b = true →
      (time D a < time D b ↔ t a < t b).
    Proof.
      assert (∀ a b, In a xs → In b xs → writing a = true → writing b = true →
                t a < t b → time D a < time D b) as rising.
      { intros. apply sorted; trivial. left. rewrite !height_of_write; auto. lia. }
      intros ? ? ? ?. split; auto. intros ?.
      destruct (lt_eq_lt_dec (t a) (t b)) as [[|same]|?%rising]; trivial; [|lia].
      apply (distinct_times _ _ _ _ timed) in same as ->; unfold accessing; auto. lia.
    Qed.

    Lemma latest_is_source newer r past :
      D = newer ++ r :: past → reading r = true → latest past (target r) = source X r.
    Proof.
      intros split read. assert (In r xs) as inside by (apply all; rewrite split; apply in_elt).
      pose proof (listed r inside) as in_G.
      pose proof (height_above r r in_G (or_introl read) (or_introl eq_refl)) as own.
      assert (∀ w, In w past ↔ In w xs ∧ time D w < time D r) as old
        by (intro; now rewrite <- all, (in_past w once split)).
      assert (∀ w, sees G t r w → In w past ∧ writes_at (target r) w = true) as seen_old.
      { intros w [(? & ? & ?) seen]. split; [|now apply writes_at_true].
        assert (In w xs) by (destruct seen; eauto). apply old. split; trivial.
        apply sorted; trivial.
        destruct seen; [left | now right]. rewrite height_of_write; trivial. lia. }
      pose proof (reads_newest _ _ _ _ timed r in_G read) as newest.
      destruct (latest past (target r)) as [w|] eqn:found.
      2: { destruct (source X r) as [s|]; trivial.
           destruct (seen_old s (proj1 newest)) as [?%(find_none _ _ found) ?]. congruence. }
      pose proof (find_some _ _ found) as [[in_xs earlier]%old [write same]%writes_at_true].
      assert (¬ ∀ s, source X r = Some s → t s < t w) as not_later.
      { intros later. assert (from_read G X r w) as edge.
        { do 2 (split; trivial). split; [intros ->; lia|].
          apply (overwrites_by_time _ _ _ timed); [now apply (source_origin sys G t)|].
          repeat split; auto. }
        apply (undisturbed r w); trivial. split; trivial.
        apply (from_read_unseen _ _ _ timed) in edge as (_ & ? & ? & unseen); trivial.
        destruct (lt_eq_lt_dec (S (t w)) (height r)) as [[|equal]|]; trivial; exfalso.
        - destruct (height_attained r) as [|(a & ? & ? & [->|] & ?)]; try lia.
          assert (a = w) as -> by (apply timed; auto; [now right | lia]).
          enough (t w < t w) by lia. apply unseen. split; auto.
        - enough (time D r < time D w) by lia. apply sorted; trivial. left.
          rewrite (height_of_write w); auto. }
      destruct (source X r) as [s|]; [f_equal | now destruct not_later].
      destruct (seen_old s (proj1 newest)) as [old_s write_s].
      assert (time D s ≤ time D w).
      { refine (find_newest (newer := newer ++ [r]) once _ found s _ _); trivial.
        now rewrite <- app_assoc. }
      apply (time_injective D); [now apply all|]. enough (¬ time D s < time D w) by lia.
      apply old in old_s as []. apply writes_at_true in write_s as [].
      rewrite writes_in_time by trivial. intros ?. apply not_later. now intros ? [= <-].
    Qed.

    Lemma closed_is_sc : sc_run sys G D.
    Proof.
      enough (∀ past newer, D = newer ++ past → sc_run sys G past)
        as general by now apply (general D []).
      induction past as [|e past IH]; intros newer split; simpl; trivial.
      assert (In e xs) as inside by (apply all; rewrite split; apply in_elt).
      split; [apply (IH (newer ++ [e])); now rewrite <- app_assoc|]. split.
      - split; auto. setoid_rewrite (in_past _ once split). split; [lia|].
        intros a ? ?. assert (In a xs) by eauto. split; [now apply all|].
        apply sorted; trivial. now right.
      - intros read. rewrite (latest_is_source _ _ _ split read). apply timed; auto.
    Qed.
  End Closed.

  Section First.
    Variables (r w : op).
    Hypotheses (overtaken : overtaken_by r w)
               (earliest : ∀ r' w', overtaken_by r' w' → t w ≤ t w')
               (first_read : ∀ r', po r' r → ¬ overtaken_by r' w).

    Lemma first_is_triangular : triangular_race sys G.
    Proof.
      destruct overtaken as [edge high]. pose proof edge as (in_r & read & _).
      apply (from_read_unseen _ _ _ timed) in edge as (? & write & rw & unseen); trivial.
      pose proof write as (in_w & writing_w & same).
      pose proof (height_of_write w in_w writing_w) as hw.
      assert (accessing r) by now left. assert (accessing w) by now right.
      assert (thread w ≠ thread r) as other.
      { intros ?. destruct (order_trichotomy w r ordered) as [|[|later%height_rises]]; auto; [|lia].
        enough (t w < t w) by lia. apply unseen. split; auto. }
      destruct (height_attained r) as [|(own & in_own & access & [->|before_r] & top)]; try lia.
      assert (reading own ≠ true ∧ writing r ≠ true) as [unlocked plain].
      { pose proof (kept_directly own r). intuition lia. }
      assert (writing own = true) as stores by now destruct access.
      pose proof (height_of_write own in_own stores) as h_own.
      set (xs := filter (λ e, (height e <=? t w) || precedes e r) G).
      assert (∀ e, In e xs ↔ In e G ∧ (height e ≤ t w ∨ po e r)) as in_xs
        by (intro; unfold xs; now rewrite filter_In, orb_true_iff, Nat.leb_le, precedes_true).
      destruct (delayed_sort xs) as [D sorted]. pose proof sorted as [once all follows].
      assert (sc_run sys G D) as runs.
      { apply (closed_is_sc xs D sorted); [apply incl_filter | ..].
        - intros a b ? [_ low]%in_xs later. apply in_xs. split; trivial.
          pose proof (height_rises a b later). unfold po in *. lia.
        - intros a b ? ? [? low]%in_xs ? ?. apply in_xs. split; trivial. left.
          rewrite height_of_write by trivial. assert (accessing b) by now left.
          destruct low; [enough (t b < height b) by lia; apply height_above
                        | enough (t b < t r) by lia; apply kept_directly]; auto.
        - intros a b [in_a low_a]%in_xs [in_b low_b]%in_xs bad. pose proof (earliest a b bad).
          destruct bad as [edge ?]. pose proof edge as (_ & ? & _ & (_ & ? & _) & _).
          rewrite height_of_write in low_b by trivial.
          destruct low_a as [|[? _]], low_b as [|[? _]]; try lia.
          destruct (communication_times _ _ _ timed ordered a b) as (_ & _ & _ & _ & later & _);
            [now do 2 right|].
          enough (height a ≤ t b) by lia. apply height_before_write, later; congruence. }
      destruct (in_split own D) as (steps & past & split); [apply all, in_xs; auto|].
      exists steps, own, past, r, w. rewrite <- split. repeat split; trivial.
      - rewrite all, in_xs. unfold po. lia.
      - intros. apply all, in_xs. auto.
      - rewrite all, in_xs. unfold po. lia.
      - intros. apply all, in_xs. auto using height_before_write.
      - revert read plain. clear. by_op_kind.
      - now apply writes_at_true.
      - apply Forall_forall. intros e new.
        assert (before D own e)
          as [_ later]%before_time by (rewrite split in *; now apply after_middle);
          [|trivial].
        assert (In e xs) as inside by (apply all; rewrite split; auto with datatypes).
        assert (¬ delayed e own) as not_earlier.
        { intros ?%follows; [lia | trivial | apply in_xs; auto]. }
        unfold delayed in not_earlier. apply in_xs in inside as [in_e [|e_r]]; [lia|].
        assert (po own e) as own_e.
        { destruct (order_trichotomy own e ordered) as [->|[|]]; trivial; unfold po in *; lia. }
        split; [apply e_r|]. split; [|split].
        + apply not_true_is_false. intros write_e. assert (accessing e) by now right.
          enough (t own < t e < height r) by lia. auto using kept_directly, height_above.
        + intros fence. enough (t own < t r) by lia. apply (tso_kept _ _ _ _ times); trivial.
          do 3 (split; trivial).
          do 3 right. exists e. unfold drains. now rewrite fence.
        + intros load same_target.
          assert (reading e = true) as read_e by (unfold reading; now rewrite load).
          assert (t e < t r) by (apply kept_directly; auto; now left).
          apply (first_read e e_r). split; [|lia]. apply (from_read_unseen _ _ _ timed); trivial.
          unfold sees in *. rewrite same_target. split; [intros ->; lia|]. split; trivial.
          split; [lia|].
          intros w' [? seen]. apply unseen. split; trivial. unfold po in *. lia.
      - apply before_r.
      - revert unlocked. clear. by_op_kind.
      - intros ?. enough (t own < t w) by lia. apply unseen. repeat split; auto.
    Qed.
  End First.

  Hypothesis race_free : ¬ triangular_race sys G.

  Lemma never_overtaken w : ∀ r, ¬ overtaken_by r w.
  Proof.
    induction w as [w earlier] using (induction_ltof1 _ t). intros r.
    induction r as [r sooner] using (induction_ltof1 _ (λ r, N.to_nat (index r))). intros bad.
    apply race_free, (first_is_triangular r w bad).
    - intros r' w' ?. apply Nat.nlt_ge. intros ?. now apply (earlier w') with (r := r').
    - intros r' []. apply sooner. unfold ltof. lia.
  Qed.

  Lemma sc_of_times Y : same_execution G X Y →
    (∀ a b, In a G → In b G → writing a = true → writing b = true →
            (mo Y (write_of a) (write_of b) ↔ t a < t b)) →
    ∃ run, sc_run sys G run ∧ memory_equivalent G run Y.
  Proof.
    intros same write_order. destruct (delayed_sort G) as [D sorted].
    pose proof sorted as [once all _].
    exists D. split; [apply (closed_is_sc G); auto using incl_refl, never_overtaken|]. split.
    - apply all.
    - intros a b ? ? ? ?.
      rewrite before_time, write_order, (writes_in_time G D), all; auto using incl_refl. tauto.
    - intros newer r past split read w.
      rewrite (latest_is_source G D) with (newer := newer); auto using incl_refl, never_overtaken.
      apply same; trivial. apply all. rewrite split. apply in_elt.
  Qed.
End Triangles.
